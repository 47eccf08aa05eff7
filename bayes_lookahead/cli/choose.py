"""`bayes-lookahead choose`."""

import argparse
from pathlib import Path

from bayes_lookahead.cli.output import FAILED, SUCCESS, show, tell
from bayes_lookahead.cli.saved import as_data, open_run
from bayes_lookahead.result import ParetoResult


def execute(args: argparse.Namespace) -> int:
    run, _, source, note = open_run(Path(args.file))
    if not isinstance(run, ParetoResult):
        raise ValueError(f"{source} has one objective, so there is no front to choose from.")
    if note:
        tell(f"warning: {note}")
    chosen = run.choose(args.objective, *args.limits)
    show(args, repr(chosen), as_data(chosen, source.parent))
    return SUCCESS if chosen.success else FAILED
