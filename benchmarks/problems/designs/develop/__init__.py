"""The half of the designs on which the search may be designed."""

from benchmarks.problems.designs.develop import own, published

DESIGNS = published.DESIGNS | own.DESIGNS
