"""The half of the designs that is reported, and plays no part in the design of the search."""

from benchmarks.problems.designs.report import own, published

DESIGNS = published.DESIGNS | own.DESIGNS
