"""The commands and their flags. Those that are options of a run come from `options`."""

import argparse
from collections.abc import Iterable

from bayes_lookahead.options import DEFAULTS, FLAGS, STRATEGIES, number_or_table
from bayes_lookahead.version import __version__

#: The options that a comparison takes from its flags.
COMPARED = (
    *("maximize", "n_constraints", "workers", "on_error", "intervals", "n_initial", "batch_size"),
    *("sampler", "tail", "rng"),
)


def _options(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add the flags of these options. One left out is None, so that a file's value stands."""
    for name in names:
        (kind, text, alias) = FLAGS[name]
        default = DEFAULTS[name]
        key = alias or name
        flag = f"--{'no-' if default is True else ''}{key.replace('_', '-')}"
        if kind is bool:
            parser.add_argument(flag, dest=key, action="store_const", const=not default, help=text)
            continue
        text += f" (default: {default})" if default is not None else ""
        if isinstance(kind, tuple):
            parser.add_argument(flag, choices=kind, help=text)
        else:
            parser.add_argument(flag, type=kind, help=text, metavar="N" if kind is int else None)


def _problem(parser: argparse.ArgumentParser, text: str = "") -> None:
    add = parser.add_argument
    add("problem", help=text or "FILE.toml, FILE.py:FUNCTION, or one of h1, h2 and h3")
    add(
        "--bounds",
        nargs="+",
        action="extend",
        metavar="LOW:HIGH",
        help="for a Python function: [NAME=]LOW:HIGH[:log][:int][:periodic][:step=S] or "
        "[NAME=]choice:A,B,C",
    )
    add("--x0", nargs="+", action="append", metavar="[NAME=]VALUE", help="a point to start from")


def _evaluating(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--budget", type=int, metavar="N", help="the most evaluations to make")
    add("--out", metavar="DIR", help="for all that it writes (default: under runs/)")
    add("--known", nargs="+", metavar="FILE", help="earlier results: CSV files, runs or folders")
    add("--scheduler", metavar="ADDRESS", help="evaluate on this Dask cluster")
    switch = {"action": "store_const", "const": True}
    add("--folders", help="run the command in a new folder for each evaluation", **switch)  # type: ignore[arg-type]
    add("--keep-all", help="keep every evaluation's folder", **switch)  # type: ignore[arg-type]
    _options(parser, FLAGS)


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", help="a CSV file")
    add("--column", help="its name, or its position from 1")
    add("--decimal", choices=".,", metavar="MARK", help="the decimal mark, where it is ambiguous")
    add("--level", type=float, default=0.9, help="the interval's probability (default: 0.9)")
    _options(parser, ("best_possible", "inference", "sampler", "tail", "rng"))


def _compare(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _problem(parser, "as for run; or a saved run.nc, to refit it without new evaluations")
    add("--budgets", type=int, nargs="+", help="evaluations for each run")
    add("--seeds", type=int, default=20, help="paired runs (default: 20)")
    add("--strategies", nargs="+", choices=STRATEGIES, default=["apcs0"])
    add("--optimum", type=float, nargs="+", help="the best point, if it is known")
    add("--minimum", type=float, help="the best value, if it is known")
    add(
        "--refine",
        dest="default_search",
        action="store_true",
        help="compare on the default search, and not on the published method",
    )
    add("--dry-run", action="store_true", help="only say what it would cost")
    add("--out", metavar="DIR", help="for comparison.nc, .csv and .png")
    _options(parser, COMPARED)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = argparse.ArgumentParser(
        prog="bayes-lookahead",
        description="A black-box optimizer that tells you how sure it is.",
        epilog="Exit codes: 0 success, 1 the run failed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    check = command("check", "Evaluate one point of a problem, and show each step.")
    run = command("run", "Optimize a problem. The same command resumes a stopped run.")
    for sub in (check, run):
        _problem(sub)
        _evaluating(sub)
    run.add_argument(
        "--same-objective",
        action="store_true",
        help="resume without checking that the objective gives the stored values",
    )
    status = command("status", "Show how far a live, stopped or finished run has got.")
    report = command("report", "Write the report of a live, stopped or finished run.")
    choose = command("choose", "Show a front's best design in one objective, within limits.")
    for sub in (status, report, choose):
        sub.add_argument("file", help="the run's folder, its checkpoint or its run.nc")
    report.add_argument("--out", metavar="FILE", help="default: report.html beside the run")
    report.add_argument(
        "--tolerance",
        type=number_or_table,
        help="the change of the value that matters to you; for a front, as in mass=0.5,range=10",
    )
    choose.add_argument("objective", help="one of the front's objectives")
    choose.add_argument("limits", nargs="*", metavar="LIMIT", help='as in "range >= 400"')
    _fit(fit := command("fit", "Estimate a minimum from a column of independent results."))
    _compare(compare := command("compare", "Compare Bayesian, MLE and hybrid inference."))

    for sub in (check, run, status, choose, fit, compare):
        sub.add_argument("--json", action="store_true", help="print the result as JSON")
    for sub in (run, report):
        sub.add_argument(
            "--no-diagnostics", action="store_true", help="leave the PyMC checks out of the report"
        )
    for sub in (run, report, compare):
        sub.add_argument("--overwrite", action="store_true", help="replace earlier output")
    return parser
