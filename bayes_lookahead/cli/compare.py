"""`bayes-lookahead compare`."""

import argparse
import io
import tempfile
from pathlib import Path

from bayes_lookahead.cli.identity import DERIVED
from bayes_lookahead.cli.output import SUCCESS, refuse_to_overwrite, show, stdout_to_stderr, tell
from bayes_lookahead.cli.placement import placed
from bayes_lookahead.cli.targets import resolve_target
from bayes_lookahead.comparison.compare import compare, refuse_a_front
from bayes_lookahead.comparison.experiment import cost
from bayes_lookahead.reporting.text import csv_text
from bayes_lookahead.result import load
from bayes_lookahead.storage.files import write_whole

#: Options of a problem file that belong to a single run.
RUN_ONLY = (
    "budget",
    "refine",
    "inference",
    "strategy",
    "confidence",
    "tolerance",
    "asynchronous",
    "max_time",
    *DERIVED,
)


def execute(args: argparse.Namespace) -> int:
    """Run or refit the paths, show their table, and return the exit code."""
    files = (
        [Path(args.out) / f"comparison.{kind}" for kind in ("nc", "csv", "png")] if args.out else []
    )
    refuse_to_overwrite(files, args)
    if args.problem.lower().endswith(".nc"):
        comparison = compare(load(args.problem))
    else:
        with stdout_to_stderr():
            target = resolve_target(args)
        refuse_a_front(target.fun, target.options)
        budgets = args.budgets or target.options.get("budget")
        if not budgets:
            raise ValueError(
                "Say how many evaluations each run may make, such as --budgets 500 1000."
            )
        if args.dry_run:
            count, text = cost(budgets, args.seeds, 3 * len(set(args.strategies)))
            show(args, text, {"success": True, "evaluations": count})
            return SUCCESS
        target.options = {k: v for k, v in target.options.items() if k not in RUN_ONLY}
        own = {key: getattr(args, key) for key in ("seeds", "strategies", "optimum", "minimum")}
        own["refine"] = args.default_search
        if files:
            own |= {"checkpoint": Path(args.out) / "checkpoints", "name": target.name}
        with (
            stdout_to_stderr(),
            tempfile.TemporaryDirectory() as scratch,
            placed(target, Path(args.out or scratch)) as (fun, options),
        ):
            comparison = compare(fun, target.bounds, budgets, **options, **own)
    table = comparison.table().reset_index()
    show(args, repr(comparison), {"success": True, "table": table.to_dict("records")})
    if files:
        picture = io.BytesIO()
        comparison.plot().savefig(picture, format="png", dpi=130)
        write_whole(files[0], comparison.dataset.to_netcdf(engine="netcdf4"))
        write_whole(files[1], csv_text(table, index=False).encode())
        write_whole(files[2], picture.getvalue())
        tell(f"Wrote {', '.join(map(str, files))}.")
    return SUCCESS
