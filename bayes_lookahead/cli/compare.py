"""`bayes-lookahead compare`."""

import argparse
import contextlib
import io
from pathlib import Path

from bayes_lookahead.cli.main import SUCCESS
from bayes_lookahead.cli.output import refuse_to_overwrite, show, stdout_to_stderr, tell
from bayes_lookahead.cli.targets import resolve_target
from bayes_lookahead.comparison import compare
from bayes_lookahead.comparison.experiment import cost
from bayes_lookahead.reporting.text import csv_text
from bayes_lookahead.result import load
from bayes_lookahead.storage.files import write_whole

#: Options of a problem file that belong to a single run.
RUN_ONLY = ("budget", "refine", "inference", "strategy", "confidence")


def execute(args: argparse.Namespace) -> int:
    files = (
        [Path(args.out) / f"comparison.{kind}" for kind in ("nc", "csv", "png")] if args.out else []
    )
    refuse_to_overwrite(files, args)
    if args.problem.lower().endswith(".nc"):
        comparison = compare(load(args.problem))
    else:
        with stdout_to_stderr():
            target = resolve_target(args)
        budgets = args.budgets or target.options.get("budget")
        if not budgets:
            raise ValueError(
                "Say how many evaluations each run may make, such as --budgets 500 1000."
            )
        if args.dry_run:
            count, text = cost(budgets, args.seeds, 3 * len(set(args.strategies)))
            show(args, text, {"success": True, "evaluations": count})
            return SUCCESS
        options = {key: value for key, value in target.options.items() if key not in RUN_ONLY}
        options |= {
            key: getattr(args, key) for key in ("seeds", "strategies", "optimum", "minimum")
        }
        options["refine"] = args.default_search
        if files:
            options["checkpoint"] = Path(args.out) / "checkpoints"
            options["name"] = target.name
        with stdout_to_stderr(), contextlib.ExitStack() as stack:
            stack.callback(getattr(target.fun, "close", lambda: None))
            comparison = compare(target.fun, target.bounds, budgets, **options)
    table = comparison.table().reset_index()
    show(args, repr(comparison), {"success": True, "table": table.to_dict("records")})
    if files:
        picture = io.BytesIO()
        comparison.plot().savefig(picture, format="png", dpi=130)
        write_whole(files[0], comparison.dataset.to_netcdf(engine="h5netcdf"))
        write_whole(files[1], csv_text(table, index=False).encode())
        write_whole(files[2], picture.getvalue())
        tell(f"Wrote {', '.join(map(str, files))}.")
    return SUCCESS
