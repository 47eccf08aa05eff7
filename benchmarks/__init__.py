"""The measurements that write the manual's tables. Run each as `python -m benchmarks.NAME`."""

import argparse
import os
import warnings

# One BLAS thread a process: the benchmarks spread runs over the cores themselves.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

# A run survives a fault of its search, but must not then be measured as if it had none.
warnings.filterwarnings("error", category=RuntimeWarning, module="bayes_lookahead.optimizer")


def run_parts(description, *every, **options):
    """Call the parts of a benchmark that the command line names, with the number of workers.

    Each of the `options` is a further flag, with argparse's settings. The parts get it by name.
    """
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--workers", type=int, default=2)
    for name, settings in options.items():
        parser.add_argument(f"--{name}", **settings)
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name](args.workers, **{option: getattr(args, option) for option in options})
