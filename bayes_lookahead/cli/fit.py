"""`bayes-lookahead fit`."""

import argparse
from pathlib import Path

from bayes_lookahead import checks
from bayes_lookahead.cli.output import SUCCESS, show
from bayes_lookahead.fit import describe, fit_minimum
from bayes_lookahead.tables.measured import read_values


def execute(args: argparse.Namespace) -> int:
    level = checks.probability("--level", args.level)
    column, values = read_values(Path(args.file), args.column, args.decimal)
    options = {
        key: value
        for key in ("inference", "sampler", "tail", "best_possible")
        if (value := getattr(args, key)) is not None
    }
    fit = fit_minimum(values, rng=args.seed or 0, **options)
    words, data = describe(fit, level)
    show(args, f"column   {column}\n{words}", {"success": True, "column": column, **data})
    return SUCCESS
