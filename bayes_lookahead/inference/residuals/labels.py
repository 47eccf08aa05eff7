"""The names of a table's rows and curves, and which of another table's each one means."""

import numbers
import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

type Labels = tuple[str, ...]


def text(label: Any) -> str:
    """Return a label as text, in which 1 equals 1.0 and a moment has no time zone."""
    if isinstance(label, tuple):
        return " ".join(filter(None, map(text, label)))
    if isinstance(label, date | np.datetime64):
        moment = pd.Timestamp(label)
        return str(moment.tz_convert(None) if moment.tzinfo else moment).removesuffix(" 00:00:00")
    if isinstance(label, numbers.Real) and not isinstance(label, numbers.Integral):
        value = float(label)
        return str(int(value)) if value.is_integer() else f"{value:.15g}"
    return str(label)


def of(index: pd.Index) -> tuple[str, ...]:
    """Return an axis's labels, or none if it only counts its entries, as pandas does by default."""
    counts = index.dtype.kind in "iu" and index.name is None
    return () if counts and index.equals(pd.RangeIndex(len(index))) else tuple(map(text, index))


def of_curves(names: Sequence[str]) -> tuple[str, ...]:
    """Return the names of curves, or none if they are only numbered."""
    numbered = (re.fullmatch(rf"curve {k + 1}|{k}|", name) for k, name in enumerate(names))
    return () if all(numbered) else tuple(names)


def order(wanted: Sequence[str], given: Sequence[str]) -> list[int] | None:
    """Return where each wanted label stands among the given ones, or None if one is missing.

    Case matters only among rivals. Labels that repeat on both sides are paired in their order.
    """
    for same in (str, lambda label: label.strip().casefold()):
        places = defaultdict(list)
        taken = defaultdict[str, int](int)
        found = []
        for k, label in enumerate(given):
            places[same(label)].append(k)
        for label in map(same, wanted):
            at = taken[label] if len(places[label]) > 1 else 0
            found += places[label][at : at + 1]
            taken[label] += 1
        rivals = len(set(map(same, wanted))) < len(set(wanted))
        spare = any(len(places[label]) > count for label, count in taken.items())
        if len(found) == len(wanted) and not (rivals or spare):
            return found
    return None
