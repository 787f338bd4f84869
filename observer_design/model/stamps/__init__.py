"""The one place that understands time: its values, its text, its units, and stamps that were rounded when saved."""

from .periods import is_period, is_periodic, usual_step
from .values import Clock, as_times, time_text

__all__ = ["Clock", "as_times", "is_period", "is_periodic", "time_text", "usual_step"]
