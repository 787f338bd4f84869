"""What each command does."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..design.gain.synthesis import GainDesign, design_gain
from ..design.lifted.observer import MetzlerObserver
from ..design.lifted.synthesis import design_metzler_observer
from ..design.optimal.observer import design_observer
from ..disk import write_all
from ..errors import InfeasibleError, InputError, SolverError, UnboundedWarning, warn
from ..export.c.files import check_exportable
from ..files.gains import design_json, lifted_json, read_observer, refusal_json
from ..files.logs import Log
from ..files.plants import PlantFile
from ..files.writing import check_outputs, write_csv
from ..hindsight.calibration import calibrate as calibration
from ..hindsight.validation import verdict as validation
from ..model.interval import Interval
from ..model.plant import Plant, exact_plant
from ..observers.bounds import Bounds
from ..observers.observer import IntervalObserver
from ..simulation.trajectories import simulate
from .inputs import log_of, log_with_truth, plant_of
from .picture import save_picture
from .reports import passed_over_hint
from .scenario import demo_input, demo_step, demo_times, typical_step

# The exit codes.
YES, NO, BAD_INPUT, UNDECIDED = range(4)


def design(arguments: Namespace) -> int:
    plant = plant_of(arguments, report_to=sys.stderr if arguments.json else sys.stdout).plant
    if not arguments.lifted and (arguments.order, arguments.sample_time) != (None, None):
        raise InputError("--order and --sample-time belong to --lifted. Add that, or omit them.")
    found: GainDesign | MetzlerObserver
    try:
        if arguments.lifted:
            found = design_metzler_observer(plant, arguments.sample_time, alpha=arguments.alpha, order=arguments.order)
        else:
            found = design_gain(plant, alpha=arguments.alpha)
    except (InfeasibleError, SolverError) as error:
        is_decided = isinstance(error, InfeasibleError)
        shown = str(error).replace("design_metzler_observer", "design_metzler_observer (design --lifted)")
        print(refusal_json(arguments.alpha, str(error), is_decided=is_decided) if arguments.json else shown)
        return NO if is_decided else UNDECIDED
    if arguments.json:
        print(lifted_json(found) if isinstance(found, MetzlerObserver) else design_json(plant, found))
    else:
        print(f"{found}\n\n{found.verification}")
    return YES


def demo(arguments: Namespace) -> int:
    _check_outputs([arguments.plot], [arguments.plant], arguments.plot)
    plant = plant_of(arguments).plant
    if plant.x0 is None:
        print("The plant gives no bounds on x0, so this demo takes ±1.")
        plant = plant.replace(x0=Interval(-1, 1))
    observer = _demo_observer(plant, arguments.alpha)
    t = demo_times(observer.plant)
    u = demo_input(plant, t)
    truth = simulate(plant, t, u, seed=0, noise="corners")
    bounds = observer.run(t, truth.outputs, u)
    is_inside = bounds.contains(truth.states)
    verdict = "stayed inside" if is_inside else "LEFT"
    print(f"{observer}\n\nThe simulated truth {verdict} the bounds over {len(t)} samples.")
    write_all({arguments.plot: partial(save_picture, bounds, truth.states)})
    print(f"Picture: {arguments.plot}")
    return YES if is_inside else NO


def _demo_observer(plant: Plant, alpha: float) -> IntervalObserver:
    """An observer with the LMI's gain if that exists and works on samples, else that of `design_observer`."""
    try:
        found = design_gain(plant, alpha=alpha)
    except (InfeasibleError, SolverError) as error:
        print(f"{error}\n\nThe LMI gives no solution, so the demo goes on with design_observer.\n")
        return design_observer(plant, demo_step(plant, None))
    print(f"{found}\n\n{found.verification}\n")
    observer = IntervalObserver(plant.replace(sample_time=demo_step(plant, found.L)), found.L)
    # A family has no steady radius, so its centre plant stands for it here.
    nominal = Plant((plant.A, plant.B, plant.C), dt=plant.dt, sample_time=observer.plant.sample_time)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnboundedWarning)
        if np.isfinite(IntervalObserver(nominal, found.L).steady_radius()).all():
            return observer
    print("This gain is not stable at the plant's sample time, so the demo goes on with design_observer.\n")
    return design_observer(observer.plant)


def run(arguments: Namespace) -> int:
    _check_outputs([arguments.out, arguments.plot], [arguments.plant, arguments.log, arguments.gain], arguments.plot)
    file = _plant_with_x0(arguments)
    plant = file.plant
    if arguments.faulty_sensors and (arguments.gain or arguments.smooth):
        raise InputError("--faulty-sensors does not go with --gain or --smooth, which trust every sensor. Omit one.")
    stored = read_observer(arguments.gain, plant, arguments.targets) if arguments.gain else None
    log = log_of(arguments, file)
    observer = stored or design_observer(
        plant, typical_step(plant, log.t), targets=arguments.targets, faulty_sensors=arguments.faulty_sensors
    )
    method = observer.smooth if arguments.smooth else observer.run
    on_alarm = "skip" if arguments.skip_alarms else "use"
    bounds, shown = _bounds_along(partial(method, hold=arguments.hold, on_alarm=on_alarm), log)
    writers: dict[Path, Callable[[Path], None]] = {
        arguments.out: partial(write_csv, bounds, log.origin),
        arguments.plot: partial(save_picture, shown, None),
    }
    write_all({path: write for path, write in writers.items() if path})
    alarms = np.count_nonzero(bounds.alarms)
    if alarms and (hint := passed_over_hint(log)):
        warn(hint)
    # The run's warning has described the alarms.
    summary = f"Alarms: {alarms}. See the warning." if alarms else shown.alarm_summary()
    print(f"\n{replace(shown._table(), note=shown._fault_summary() + summary).text()}")
    return NO if alarms else YES


def validate(arguments: Namespace) -> int:
    file = _plant_with_x0(arguments)
    log = log_of(arguments, file)
    verdict = validation.validate(file.plant, log.t, log.y, log.u, scale=arguments.scale, hold=arguments.hold)
    if verdict.time is not None and verdict.span is not None:
        time, first, last = (float(log.origin) + each for each in (verdict.time, *verdict.span))
        verdict = replace(verdict, time=time, span=(first, last))
    unchecked = tuple((float(log.origin) + first, float(log.origin) + last) for first, last in verdict.unchecked)
    print(f"\n{replace(verdict, unchecked=unchecked)}")
    if not verdict:
        if hint := passed_over_hint(log):
            warn(hint)
        return NO
    return UNDECIDED if verdict.remedy or verdict.unchecked else YES


def calibrate(arguments: Namespace) -> int:
    file = plant_of(arguments)
    log, truth = log_with_truth(arguments, file)
    options = {"states": truth, "margin": arguments.margin, "hold": arguments.hold}
    found = calibration.calibrate(file.plant, log.t, log.y, log.u, **options)
    print(f"\n{found}\n\nFor the plant file:")
    for name, bounds in (("w", found.plant.w), ("v", found.plant.v)):
        print(f"{name}_lower = {bounds.lower.tolist()}\n{name}_upper = {bounds.upper.tolist()}")
    return YES


def export(arguments: Namespace) -> int:
    if arguments.gain and arguments.lifted:
        raise InputError("--gain gives a finished design, and --lifted asks for a new one. Omit one of them.")
    plant, targets = _plant_with_x0(arguments).plant.replace(sample_time=arguments.sample_time), arguments.targets
    if arguments.gain:
        observer = read_observer(arguments.gain, plant, targets, "metzler")
        if arguments.sample_time not in (None, observer.plant.sample_time):
            raise InputError(f"{arguments.gain} is for another sample time. Omit --sample-time, or design it again.")
    else:
        check_exportable(plant, arguments.name)
        if arguments.lifted:
            exact_plant(plant, "--lifted", "Omit it, since the stepwise engine takes interval matrices.")
        observer = (design_metzler_observer if arguments.lifted else design_observer)(plant, targets=targets)
    paths = observer.to_c(arguments.out, name=arguments.name, dtype=arguments.dtype, overwrite=arguments.overwrite)
    if arguments.gain or arguments.lifted:
        print(observer)
    elif plant.is_exact:
        print(observer)
        print("Those are the radii in Python. The C code's are wider, typically by a tenth and at times twofold.")
    print(f"Written: {', '.join(map(str, paths))}")
    return YES


def _plant_with_x0(arguments: Namespace) -> PlantFile:
    file = plant_of(arguments)
    if file.plant.x0 is None:
        raise InputError(f"{arguments.plant}: the file lacks x0_lower and x0_upper, which the bounds start from.")
    return file


def _bounds_along(estimate: Callable[..., Bounds], log: Log) -> tuple[Bounds, Bounds]:
    """The bounds at the log's t, and the same with the log's origin added to their times."""
    if not log.origin:
        bounds = estimate(log.t, log.y, log.u)
        return bounds, bounds
    with warnings.catch_warnings(record=True) as caught:
        bounds = estimate(log.t, log.y, log.u)
    shown = replace(bounds, time=float(log.origin) + bounds.time)
    # The run's warnings count their times from the origin.
    for each in caught:
        message = str(each.message).replace(bounds.alarm_summary(), shown.alarm_summary())
        is_from_origin = "t = " in message and shown.alarm_summary() not in message
        warn(message + f" Here t counts from {log.origin}." * is_from_origin, each.category)
    return bounds, shown


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None], picture: Path | None) -> None:
    check_outputs([path for path in outputs if path], [path for path in inputs if path])
    if picture and picture.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg"):
        raise InputError(f"--plot must end in .png, .pdf, .svg or .jpg, but is {picture}.")
