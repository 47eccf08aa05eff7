"""Counts how often the claims are wrong, for each kind of model. docs/audit.md has the tables."""

from benchmarks import run_parts
from benchmarks.audit.exact import exact
from benchmarks.audit.fits import fit_draws, fit_intervals, real_fits
from benchmarks.audit.fronts import fronts
from benchmarks.audit.noisy import noisy

if __name__ == "__main__":
    run_parts(__doc__, exact, noisy, fronts, fit_intervals, fit_draws, real_fits)
