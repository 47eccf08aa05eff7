"""How coarsely the objective's values are rounded, judged from the values themselves."""

import math
from decimal import Decimal

import numpy as np

DOUBLE = 2.2e-16
SINGLE = 1.2e-7
#: A value that needs more significant digits than this was not rounded for printing.
PRINTED_DIGITS = 13
#: Fewer distinct values than this may all be round by chance, as a penalty is.
MIN_DISTINCT = 5


class Rounding:
    """Recognizes float32, a fixed number of decimals, and a fixed number of significant digits."""

    def __init__(self) -> None:
        self._single = True
        self._digits = 0
        self._last_place = math.inf
        self._seen: set[float] = set()

    def watch(self, values: np.ndarray) -> None:
        """Take note of the digits that these values have."""
        if self._single:
            small = values[np.abs(values) < 1e38]
            self._single = bool((small.astype(np.float32) == small).all())
        for value in values.tolist() if self._digits <= PRINTED_DIGITS else ():
            if value and value < math.inf:
                _, digits, place = Decimal(repr(value)).normalize().as_tuple()
                self._digits = max(self._digits, len(digits))
                self._last_place = min(self._last_place, int(place))
                if len(self._seen) < MIN_DISTINCT:
                    self._seen.add(value)

    @property
    def printed(self) -> bool:
        """Whether the values were rounded to a few digits, as for printing."""
        return self._digits <= PRINTED_DIGITS and len(self._seen) >= MIN_DISTINCT

    def arithmetic(self, value: float) -> float:
        """Return the error that floating point alone leaves in a value."""
        single = self._single and len(self._seen) >= MIN_DISTINCT and not self.printed
        return (SINGLE if single else DOUBLE) * abs(value)

    def step(self, value: float) -> float:
        """Return the least change from this value that can show."""
        if not (self.printed and math.isfinite(value)):
            return self.arithmetic(value)
        place = math.floor(math.log10(abs(value))) + 1 - self._digits if value else -math.inf
        return float(10.0 ** max(place, self._last_place))
