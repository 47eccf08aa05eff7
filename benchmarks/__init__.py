"""Measurements behind the figures in the docs. Run each as `python -m benchmarks.NAME`."""

import os

# One BLAS thread a process: the benchmarks spread runs over the cores themselves.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
