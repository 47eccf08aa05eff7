"""`bayes-lookahead report`."""

import argparse
from pathlib import Path

from bayes_lookahead.cli.main import SUCCESS
from bayes_lookahead.cli.output import refuse_to_overwrite, tell
from bayes_lookahead.result import load


def execute(args: argparse.Namespace) -> int:
    source = Path(args.file)
    source = source / "run.nc" if source.is_dir() else source
    result = load(source)
    page = Path(args.out) if args.out else source.with_name("report.html")
    page = page / "report.html" if page.is_dir() else page
    if page.exists() and page.samefile(source):
        raise ValueError(f"--out is the run itself, {source}. Choose another file.")
    refuse_to_overwrite([page], args)
    tell(f"Wrote {result.report(page, diagnostics=not args.no_diagnostics)}.")
    return SUCCESS
