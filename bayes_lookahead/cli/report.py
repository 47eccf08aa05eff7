"""`bayes-lookahead report`."""

import argparse
import re
from pathlib import Path

from bayes_lookahead.cli.output import SUCCESS, refuse_to_overwrite, tell
from bayes_lookahead.cli.saved import REPORT, open_run


def _is_report(page: Path) -> bool:
    if not page.is_file():
        return False
    with page.open("rb") as file:
        return bool(
            re.search(b"<h1>(Optimization|Calibration|Pareto front) report", file.read(1 << 16))
        )


def execute(args: argparse.Namespace) -> int:
    result, _, source, note = open_run(Path(args.file))
    page = Path(args.out) if args.out else source.with_name(REPORT)
    page = page / REPORT if page.is_dir() else page
    if page.exists() and page.parent.samefile(source.parent) and page.suffix in (".nc", ".jsonl"):
        raise ValueError(f"--out is the run itself, {page}. Choose another file.")
    if page.exists() and page.samefile(source):
        raise ValueError(f"--out is the run itself, {source}. Choose another file.")
    # A run's folder has one report, which follows the run.
    if args.out or not (Path(args.file).is_dir() and _is_report(page)):
        refuse_to_overwrite([page], args)
    if note:
        tell(f"warning: {note}")
    result.report(page, diagnostics=not args.no_diagnostics, tolerance=args.tolerance)
    tell(f"Wrote {page}. {result.message}")
    return SUCCESS
