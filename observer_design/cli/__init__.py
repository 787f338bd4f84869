"""The ``observer-design`` command: arguments in, text out."""

import argparse
import io
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

from ..errors import InfeasibleError, InputError, SolverError
from ..hindsight.validation.verdict import SCALES
from ..model.records.signals import HOLDS
from ..model.stamps.dates import DATE_ORDERS
from . import commands
from .commands import BAD_INPUT, NO, UNDECIDED

# The shell's code for a command that Ctrl-C has ended.
_INTERRUPTED = 130
# Two threads that each save and restore the process's settings would leave one's changes behind.
_ONE_AT_A_TIME = threading.RLock()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    with _console():
        return _outcome(_parser().parse_args(argv))


@contextmanager
def _console() -> Iterator[None]:
    """For a while, print warnings as plain lines, and escape what the console cannot show, such as ψ."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(), ExitStack() as restore:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                restore.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="backslashreplace")
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Some libraries' are UserWarnings too.
        warnings.showwarning = lambda message, *_, **__: _tell("warning", str(message))
        yield


def _tell(kind: str, message: str) -> None:
    """Print a warning or an error, with an option in place of Python's keyword."""
    message = re.sub(r'\b(hold|scale)="(\w+)"', r"--\1 \2", message)
    message = message.replace("overwrite=True", "--overwrite").replace("dtype='float64'", "--dtype float64")
    print(f"{kind}: {message}", file=sys.stderr)


def _outcome(arguments: argparse.Namespace) -> int:
    """Run the command, and turn any error into a message and an exit code."""
    try:
        return int(arguments.command(arguments))
    except InputError as error:
        code, message = BAD_INPUT, str(error)
    except InfeasibleError as error:
        # For `run`, exit code 1 means an alarm.
        code = BAD_INPUT if arguments.command is commands.run else NO
        message = str(error)
    except SolverError as error:
        code, message = UNDECIDED, str(error)
    except MemoryError:
        code, message = BAD_INPUT, "the input needs more memory than is free. Split the log, or reduce the plant."
    except KeyboardInterrupt:
        code, message = _INTERRUPTED, "interrupted"
    except Exception as error:  # Python would exit with 1, which a script takes for a verdict.
        code, message = UNDECIDED, f"unexpected {type(error).__name__}: {error}"
    _tell("error", message)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="observer-design", description="Guaranteed lower and upper bounds on the state of a system."
    )
    parser.add_argument("--version", action="version", version=version("observer-design"))
    choices = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(command: Callable[[argparse.Namespace], int], summary: str, outcomes: str = "") -> argparse.ArgumentParser:
        epilog = f"Exit codes: {outcomes}, 2 bad input, 3 undecided." if outcomes else None
        added = choices.add_parser(command.__name__, help=summary, epilog=epilog)
        added.set_defaults(command=command)
        is_demo = command is commands.demo
        plant_help = "a TOML, JSON, NPZ or MAT file" + " (default: an oscillator)" * is_demo
        added.add_argument("plant", nargs="?" if is_demo else None, type=Path, metavar="PLANT_FILE", help=plant_help)
        return added

    demo = add(commands.demo, "design, verify, simulate and draw")
    design = add(commands.design, "design a gain", "0 a gain, 1 none exists")
    for each in (demo, design):
        each.add_argument(
            "--alpha", type=float, default=0.0, metavar="A", help="the radius must decay faster than exp(-A t / 2)"
        )
    demo.add_argument(
        "--plot", type=Path, default=Path("observer-design-demo.png"), metavar="FILE", help="default: %(default)s"
    )
    design.add_argument("--json", action="store_true", help="print JSON, which --gain reads")
    design.add_argument("--lifted", action="store_true", help="design on z = T x, which every detectable plant allows")
    design.add_argument("--order", type=int, metavar="N", help="with --lifted: the most rows of T")
    design.add_argument("--sample-time", type=float, metavar="H", help="with --lifted: in place of the plant's")

    run = add(commands.run, "bound the states along a log", "0 no alarm, 1 an alarm")
    run.add_argument("--out", type=Path, metavar="FILE", help="write the bounds and alarms as CSV")
    run.add_argument("--plot", type=Path, metavar="FILE", help="save a picture")
    run.add_argument("--gain", type=Path, metavar="FILE", help="use what design --json printed, not design_observer")
    run.add_argument("--smooth", action="store_true", help="also use later readings: narrower, and much slower")
    run.add_argument("--skip-alarms", action="store_true", help="treat a reading that raises an alarm as missing")
    run.add_argument("--faulty-sensors", type=int, default=0, metavar="K", help="so many sensors may read anything")
    run.add_argument("--targets", nargs="+", metavar="NAME", help="the states and outputs to bound (default: states)")
    _add_log_options(run.add_argument)

    outcomes = "0 it can, 1 the log proves the model or its bounds wrong"
    validate = add(commands.validate, "check whether the plant can explain a log", outcomes)
    validate.add_argument(
        "--scale", choices=list(SCALES), default="w", help="the radii that the factor multiplies (default: w)"
    )
    _add_log_options(validate.add_argument)

    calibrate = add(commands.calibrate, "find intervals for w and v from a log that also has the states", "0 done")
    calibrate.add_argument("--margin", type=float, default=2.0, help="the factor on the radii (default: 2)")
    calibrate.add_argument(
        "--states", nargs="+", metavar="COLUMN", help="each state's column, or none (default: by name)"
    )
    _add_log_options(calibrate.add_argument)

    export = add(commands.export, "write an observer as C", "0 written, 1 no observer exists")
    export.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="where to write the three files")
    export.add_argument("--name", default="observer", help="of the files and functions (default: observer)")
    export.add_argument("--dtype", choices=("float32", "float64"), default="float32", help="default: float32")
    export.add_argument(
        "--lifted", action="store_true", help="the Metzler observer: far faster, but needs every reading"
    )
    export.add_argument("--gain", type=Path, metavar="FILE", help="the Metzler observer that design --json printed")
    export.add_argument("--sample-time", type=float, metavar="H", help="in place of the plant's")
    export.add_argument(
        "--targets", nargs="+", metavar="NAME", help="the states and outputs to bound (default: states)"
    )
    export.add_argument("--overwrite", action="store_true", help="replace files of the same names")
    return parser


def _add_log_options(add: Callable[..., object]) -> None:
    """Give a command the argument for a log, and the options for reading it."""
    add("log", type=Path, metavar="LOG", help="a CSV or other delimited text, xlsx or Parquet file with a header")
    add("--hold", choices=HOLDS, default="zero", help="hold each input over its step (the default), or interpolate it")
    add("--time", metavar="COLUMN", help="the name or number of the column of the time")
    add("--outputs", nargs="+", metavar="COLUMN", help="each output's column name or number, in order")
    add("--inputs", nargs="+", metavar="COLUMN", help="each input's column name or number, or none for zero")
    add("--where", action="append", default=[], metavar="COLUMN=VALUE", help="read only these rows; may be repeated")
    add("--sheet", metavar="NAME", help="the workbook's sheet, if several have the columns")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark, where the log leaves it open")
    add("--time-scale", type=float, metavar="FACTOR", help="from the log's unit of time to the plant's")
    add("--date-order", choices=DATE_ORDERS, help="of day, month and year, where the log leaves it open")
