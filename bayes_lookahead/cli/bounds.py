"""`--bounds` and `--x0`."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from bayes_lookahead.evaluation.simulator.placeholders import as_text
from bayes_lookahead.space import Choice, Parameter

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
GAP = r"[\s,;\[\]()]"
RANGE = re.compile(
    rf"{GAP}*(?:([^=\s:]+)=[\[(]?)?({NUMBER})\s*[:,\s]\s*({NUMBER})"
    rf"((?::log|:int|:periodic|:step={NUMBER})*)(?:{GAP}+|$)"
)
CHOICE = re.compile(r"\s*(?:([^=\s]+)=)?choice:(\S+)\s*")


def _value(text: str) -> Any:
    for kind in (int, float):
        if re.fullmatch(NUMBER, text):
            with contextlib.suppress(ValueError):
                return kind(text)
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)


def parse_bounds(words: list[str]) -> list[Parameter | Choice] | dict[str, Parameter | Choice]:
    """Read the words of `--bounds`. Plain pairs of numbers do too."""
    text = " ".join(word.strip() for word in words)
    at = 0
    found: list[tuple[Any, Parameter | Choice]] = []
    while at < len(text):
        if match := CHOICE.match(text, at):
            found.append((match[1], Choice(map(_value, match[2].split(",")))))
        elif match := RANGE.match(text, at):
            name, low, high, kinds = match.groups()
            step = _value(given[1]) if (given := re.search(r"step=([^:]+)", kinds)) else None
            ends = float(low), float(high)
            kind = Parameter(*ends, "log" in kinds, "int" in kinds, step, None, "periodic" in kinds)
            found.append((name, kind))
        else:
            raise ValueError(
                f"Cannot read --bounds at {text[at:]!r}. Write LOW:HIGH for each parameter, or "
                "NAME=LOW:HIGH, and add :log, :int, :periodic or :step=S where wanted; or "
                "NAME=choice:A,B."
            )
        at = match.end()
    names = {name for name, _ in found}
    if names == {None}:
        return [parameter for _, parameter in found]
    if None in names or len(names) < len(found):
        raise ValueError("In --bounds, give every parameter a name of its own, or name none.")
    return dict(found)


def parse_point(words: list[str], bounds: Any) -> dict[str, Any] | list[Any]:
    """Read the words of `--x0`: values by name, or in the parameters' order."""
    named = bounds if isinstance(bounds, Mapping) else {f"x{i}": p for i, p in enumerate(bounds)}

    def value(name: str, text: str) -> Any:
        options = named[name].options if isinstance(named.get(name), Choice) else ()
        return next((o for o in options if as_text(o) == text.strip()), _value(text.strip()))

    if all("=" in word for word in words):
        pairs = (word.strip().split("=", 1) for word in words)
        return {name: value(name, text) for name, text in pairs}
    names = [*named, *[""] * len(words)]
    return [value(name, text) for name, text in zip(names, words, strict=False)]
