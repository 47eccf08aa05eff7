"""`bayes-lookahead fit`."""

import argparse
from dataclasses import asdict
from pathlib import Path

from bayes_lookahead import checks
from bayes_lookahead.cli.output import SUCCESS, show
from bayes_lookahead.fit import fit_minimum
from bayes_lookahead.storage.table import read_values


def execute(args: argparse.Namespace) -> int:
    level = checks.probability("--level", args.level)
    column, values = read_values(Path(args.file), args.column, args.decimal)
    options = {
        key: value
        for key in ("inference", "sampler", "tail")
        if (value := getattr(args, key)) is not None
    }
    fit = fit_minimum(values, rng=args.seed or 0, **options)
    sample = fit._fit.sample
    data = {
        "success": True,
        "column": column,
        "n": sample.n,
        "nfail": sample.failed,
        "lowest": float(sample.values[0]),
        "level": level,
        "interval": fit.interval(level),
        "route": fit.route,
        "reason": fit.reason,
        "mle": asdict(fit.mle) if fit.mle else None,
    }
    show(args, f"column   {column}\n{fit._text(level)}", data)
    return SUCCESS
