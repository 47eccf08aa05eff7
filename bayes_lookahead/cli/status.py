"""`bayes-lookahead status`."""

import argparse
import time
from pathlib import Path

from bayes_lookahead.answer.reading import Reading
from bayes_lookahead.cli.output import SUCCESS, duration, show, tell
from bayes_lookahead.cli.saved import as_data, open_run


def execute(args: argparse.Namespace) -> int:
    result, state, source, note = open_run(Path(args.file))
    budget, idle = int(Reading.of(result).budget), max(time.time() - source.stat().st_mtime, 0)
    progress = (
        f"progress    {state}: {result.nfev:,} of {budget:,} evaluations, last written to "
        f"{duration(idle)} ago"
    )
    if note:
        tell(f"warning: {note}")
    data = as_data(result, source.parent) | {"state": state, "budget": budget}
    show(args, f"{progress}\n{result!r}", data)
    return SUCCESS
