"""Parses the command line. Nothing heavy is imported until a command runs."""

import argparse
import importlib
import re
import signal
import sys
import threading
import warnings
from collections.abc import Sequence

from bayes_lookahead import __version__

SUCCESS, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
INFERENCES = ("hybrid", "bayes", "mle")
STRATEGIES = ("apcs0", "apcs1", "equal")


def _tail(text: str) -> str | int:
    return int(text) if text.isdigit() else text


def _fit_flags(parser: argparse.ArgumentParser, inference: bool = True) -> None:
    group = parser.add_argument_group("fitting a minimum")
    if inference:
        group.add_argument("--inference", choices=INFERENCES, help="default: hybrid")
    group.add_argument("--sampler", choices=("quadrature", "nuts"), help="default: quadrature")
    group.add_argument("--tail", type=_tail, help="how many values to fit: auto, all or a count")


def _problem_flags(parser: argparse.ArgumentParser, problem: str) -> None:
    add = parser.add_argument
    add("problem", help=problem)
    add(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="LOW:HIGH",
        help="for a Python function; in full, [NAME=]LOW:HIGH[:log][:int]",
    )
    add("--maximize", action="store_true", default=None, help="look for the maximum")
    add("--workers", type=int, help="how many run at once")
    add(
        "--on-error",
        choices=("raise", "fail"),
        help="stop at an error (default), or count it as a failed point",
    )
    add("--intervals", type=int, help="intervals for each parameter (default: 3)")
    add("--n-initial", type=int, help="size of the first uniform sample")
    add("--batch-size", type=int, help="points asked for at once")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="bayes-lookahead",
        description="A black-box optimizer that tells you how sure it is.",
        epilog="Exit codes: 0 success, 1 the run failed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    run = command("run", "Optimize a problem. The same command resumes a stopped run.")
    _problem_flags(run, "h1, h2, h3, FILE.py:FUNCTION or FILE.toml")
    run.add_argument("--budget", type=int, help="the most evaluations to make")
    run.add_argument(
        "--out",
        metavar="DIR",
        help="for the checkpoint, run.nc and report.html (default: under runs/)",
    )
    run.add_argument(
        "--no-diagnostics",
        action="store_true",
        help="leave NUTS out of the report, which saves compiling",
    )
    run.add_argument("--confidence", type=float, help="stop once the box is this probably right")
    run.add_argument(
        "--noisy", action="store_true", default=None, help="the objective takes a seed"
    )
    run.add_argument(
        "--replications", type=int, help="common seeds for each point of a noisy search"
    )
    run.add_argument(
        "--no-refine",
        dest="refine",
        action="store_false",
        default=None,
        help="the published method alone",
    )
    run.add_argument("--strategy", choices=STRATEGIES, help="default: apcs0")
    _fit_flags(run)

    fit = command("fit", "Estimate the minimum behind a column of independent results.")
    fit.add_argument("file", help="a CSV file")
    fit.add_argument("--column", help="its name, or its position from 1")
    fit.add_argument(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark, where it is ambiguous",
    )
    fit.add_argument("--level", type=float, default=0.9, help="of the interval (default: 0.9)")
    _fit_flags(fit)

    report = command("report", "Write the report of a saved run.")
    report.add_argument("file", help="run.nc, or its folder")
    report.add_argument("--out", metavar="FILE", help="default: report.html beside the run")
    report.add_argument("--no-diagnostics", action="store_true", help="leave NUTS out")

    compare = command("compare", "Compare the hybrid, Bayesian and MLE paths.")
    _problem_flags(compare, "as for run; or a saved run.nc, to refit it without new evaluations")
    compare.add_argument("--budgets", type=int, nargs="+", help="evaluations for each run")
    compare.add_argument("--seeds", type=int, default=20, help="paired runs (default: 20)")
    compare.add_argument("--strategies", nargs="+", choices=STRATEGIES, default=["apcs0"])
    compare.add_argument("--optimum", type=float, nargs="+", help="the best point, if it is known")
    compare.add_argument("--minimum", type=float, help="the best value, if it is known")
    compare.add_argument(
        "--refine",
        dest="default_search",
        action="store_true",
        help="compare on the default search, and not on the published method",
    )
    compare.add_argument("--dry-run", action="store_true", help="only say what it would cost")
    compare.add_argument("--out", metavar="DIR", help="for comparison.nc, .csv and .png")
    _fit_flags(compare, inference=False)

    for sub in (run, fit, compare):
        sub.add_argument("--seed", type=int, help="makes the result repeatable")
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
    for sub in (run, report, compare):
        sub.add_argument("--overwrite", action="store_true", help="replace earlier output")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    # A leading space keeps argparse from taking "-5:5" for a flag.
    words = sys.argv[1:] if argv is None else argv
    args = build_parser().parse_args([f" {w}" if re.match(r"-\.?\d", w) else w for w in words])

    from bayes_lookahead.cli.output import complain, tell
    from bayes_lookahead.errors import CheckpointError, ObjectiveError

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
            return int(importlib.import_module(f"bayes_lookahead.cli.{args.command}").execute(args))
    except KeyboardInterrupt:
        return complain(args, "Interrupted.", INTERRUPTED)
    except ObjectiveError as error:
        return complain(args, str(error), FAILED)
    except OSError as error:
        return complain(
            args,
            f"{error.filename}: {error.strerror}." if error.filename else str(error),
            BAD_INPUT,
        )
    except (ValueError, TypeError, CheckpointError) as error:
        return complain(args, str(error), BAD_INPUT)
