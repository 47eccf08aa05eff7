"""`bayes-lookahead status`."""

import argparse
import time
from pathlib import Path

from bayes_lookahead.cli.output import SUCCESS, duration, show, tell
from bayes_lookahead.cli.summary import CHECKPOINT, kept


def execute(args: argparse.Namespace) -> int:
    source = Path(args.file) / CHECKPOINT
    if not (summary := kept(source.parent)):
        from bayes_lookahead.cli.saved import open_run, summarize

        result, state, source, note = open_run(Path(args.file))
        summary = summarize(result, source.parent, state)
        if note:
            tell(f"warning: {note}")
    (state, budget, text, data) = summary
    idle = max(time.time() - source.stat().st_mtime, 0)
    progress = (
        f"progress    {state}: {data['nfev']:,} of {budget:,} evaluations, last written to "
        f"{duration(idle)} ago"
    )
    data |= {"out": str(source.parent), "state": state, "budget": budget}
    show(args, f"{progress}\n{text}", data)
    return SUCCESS
