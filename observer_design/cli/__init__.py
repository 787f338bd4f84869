"""The ``observer-design`` command: arguments in, text out."""

import argparse
import io
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.metadata import version
from pathlib import Path

from ..errors import InfeasibleError, InputError, SolverError
from ..estimation.validation.verdict import SCALES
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
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        yield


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
    print(f"error: {message}", file=sys.stderr)
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="observer-design", description="Guaranteed lower and upper bounds on the state of a system."
    )
    parser.add_argument("--version", action="version", version=version("observer-design"))
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    plant_help = "a TOML, JSON, NPZ or MAT file"
    log_help = "a CSV or other delimited text, xlsx or Parquet file with a header"
    alpha_help = "the radius must decay faster than exp(-A t / 2)"

    demo = choices.add_parser("demo", help="design, verify, simulate and draw")
    demo.set_defaults(command=commands.demo)
    demo.add_argument(
        "plant", nargs="?", type=Path, metavar="PLANT_FILE", help=f"{plant_help} (default: an oscillator)"
    )
    demo.add_argument("--alpha", type=float, default=0.0, metavar="A", help=alpha_help)
    demo.add_argument(
        "--plot", type=Path, default=Path("observer-design-demo.png"), metavar="FILE", help="default: %(default)s"
    )

    design = choices.add_parser(
        "design", help="design a gain", epilog="Exit codes: 0 a gain, 1 none exists, 2 bad input, 3 undecided."
    )
    design.set_defaults(command=commands.design)
    design.add_argument("plant", type=Path, metavar="PLANT_FILE", help=plant_help)
    design.add_argument("--alpha", type=float, default=0.0, metavar="A", help=alpha_help)
    design.add_argument("--json", action="store_true", help="print JSON, which run --gain reads")

    run = choices.add_parser(
        "run",
        help="bound the states along a log",
        epilog="Exit codes: 0 no alarm, 1 an alarm, 2 bad input, 3 undecided.",
    )
    run.set_defaults(command=commands.run)
    run.add_argument("plant", type=Path, metavar="PLANT_FILE", help=plant_help)
    run.add_argument("log", type=Path, metavar="LOG", help=log_help)
    run.add_argument("--out", type=Path, metavar="FILE", help="write the bounds and alarms as CSV")
    run.add_argument("--plot", type=Path, metavar="FILE", help="save a picture")
    run.add_argument("--gain", type=Path, metavar="FILE", help="use what design --json printed, not design_observer")
    run.add_argument("--smooth", action="store_true", help="also use later readings: narrower, and much slower")
    run.add_argument("--skip-alarms", action="store_true", help="treat a reading that raises an alarm as missing")
    run.add_argument("--targets", nargs="+", metavar="NAME", help="the states and outputs to bound (default: states)")
    _add_log_options(run)

    validate = choices.add_parser(
        "validate",
        help="check whether the plant can explain a log",
        epilog="Exit codes: 0 it can, 1 the log proves the model or its bounds wrong, 2 bad input, 3 undecided.",
    )
    validate.set_defaults(command=commands.validate)
    validate.add_argument("plant", type=Path, metavar="PLANT_FILE", help=plant_help)
    validate.add_argument("log", type=Path, metavar="LOG", help=log_help)
    validate.add_argument(
        "--scale", choices=list(SCALES), default="w", help="the radii that the factor multiplies (default: w)"
    )
    _add_log_options(validate)
    return parser


def _add_log_options(command: argparse.ArgumentParser) -> None:
    """How to read a log."""
    command.add_argument(
        "--hold", choices=HOLDS, default="zero", help="hold each input over its step (the default), or interpolate it"
    )
    command.add_argument("--time", metavar="COLUMN", help="the name or number of the column of the time")
    command.add_argument(
        "--outputs", nargs="+", metavar="COLUMN", help="the column of each output, in the plant's order"
    )
    command.add_argument("--inputs", nargs="+", metavar="COLUMN", help="the column of each input, or none for zero")
    command.add_argument(
        "--where", action="append", default=[], metavar="COLUMN=VALUE", help="read only these rows; may be repeated"
    )
    command.add_argument("--sheet", metavar="NAME", help="the workbook's sheet, if several have the columns")
    command.add_argument(
        "--decimal", choices=".,", metavar="MARK", help="the decimal mark, where the log leaves it open"
    )
    command.add_argument(
        "--time-scale", type=float, metavar="FACTOR", help="from the log's unit of time to the plant's"
    )
    command.add_argument(
        "--date-order", choices=DATE_ORDERS, help="of day, month and year, where the log leaves it open"
    )
