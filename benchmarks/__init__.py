"""Measurements behind the figures in the docs. Run each as `python -m benchmarks.NAME`."""

import argparse
import os
import warnings
from pathlib import Path

# One BLAS thread a process: the benchmarks spread runs over the cores themselves.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A run survives a fault of its search, but must not then be measured as if it had none.
warnings.filterwarnings("error", category=RuntimeWarning, module="bayes_lookahead.optimizer")

FIGURES = Path(__file__).parent.parent / "docs" / "figures"


def calibration_error(p, happened):
    """The mean gap between claims and outcomes, both Series, over ten bins of equal width."""
    bins = (happened - p).groupby((p * 10).astype(int).clip(upper=9))
    return bins.sum().abs().sum() / len(p)


def markdown(title, table):
    """Print a DataFrame as a Markdown table."""
    table = table.reset_index()
    header = [" ".join(map(str, c)).strip() if isinstance(c, tuple) else str(c) for c in table]
    cells = table.map(lambda v: f"{v:.3g}" if isinstance(v, float) else str(v)).to_numpy()
    lines = ["| " + " | ".join(row) + " |" for row in (header, ["---"] * len(header), *cells)]
    print(f"\n## {title}\n", *lines, sep="\n", flush=True)


def run_parts(description, *every):
    """Call the parts of a benchmark that the command line names, with the number of workers."""
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name](args.workers)
