"""Numbers as programs print them."""

import contextlib
import math
import re

#: Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
FORTRAN = re.compile(
    r"([+-]?(?:\d+\.?\d*|\.\d+))[dq]([+-]?\d+)|([+-]?(?:\d+\.\d*|\.\d+))([+-]\d{3})", re.ASCII
)
#: As C libraries, old Windows programs and R spell what is not finite.
NOT_A_NUMBER = re.compile(r"[+-]?([qs]?nan[qs]?(\(\w*\))?|1\.#(ind|[qs]nan)\d*(e[+-]\d+)?)|na")
INFINITE = re.compile(r"([+-]?)1\.#inf\d*(e[+-]\d+)?")


def number(text: str, decimal: str = ".") -> float | None:
    """Return the one number in a text, or None. A comma or a semicolon may follow it."""
    text = text.strip().rstrip(",;").lower().replace("−", "-")
    if decimal == ",":
        if "." in text:
            return None
        text = text.replace(",", ".")
    with contextlib.suppress(ValueError):
        return float(text)
    if match := FORTRAN.fullmatch(text):
        return float("e".join(filter(None, match.groups())))
    if match := INFINITE.fullmatch(text):
        return float(f"{match[1]}inf")
    return math.nan if NOT_A_NUMBER.fullmatch(text) else None
