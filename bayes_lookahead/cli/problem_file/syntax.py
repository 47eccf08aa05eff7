"""TOML as people type it: keys in any case, and hints where its rules are broken."""

import math
import re
import tomllib
from collections.abc import Collection
from typing import Any

from bayes_lookahead import checks
from bayes_lookahead.options import FLAGS

#: Each option of a run by its key.
RUN_KEYS = {"budget": "budget"} | {flag.alias or name: name for name, flag in FLAGS.items()}
KEYS = (
    *("version", "command", "input", "templates", "copy", "link", "folders", "keep_all", "result"),
    *("parameters", "constraints", "x0", "known", *RUN_KEYS),
    *("objective", "derived", "outputs", "data", "loss", "f_scale", "title"),
    *("likelihood", "scatter", "objectives"),
)
MEANT = {
    **dict.fromkeys(("min", "lower", "lb"), "low"),
    **dict.fromkeys(("max", "upper", "ub"), "high"),
    **dict.fromkeys(("options", "values"), "choices"),
    **dict.fromkeys(("period", "cyclic", "circular", "wrap"), "periodic"),
    **dict.fromkeys(("if", "only", "condition", "conditional"), "when"),
    "bounds": "parameters",
    "regex": "pattern",
    "a": "coefficients",
    "expression": "formula",
    "measured": "observed",
    "x": "against",
    "y": "column",
}
HINTS = (
    (r"\d,\d", "Write numbers with a decimal point."),
    ("[“”‘’]", "Use straight quotes."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"\\", "Put patterns and paths with backslashes in single quotes."),
    ("\u00a0", "It has a non-breaking space."),
    ("^```", "Delete the code fences."),
    (r"^[^=\[]+$", "Start a title or a comment with #."),
)


def table(given: Any, keys: Collection[str], where: str) -> dict[str, Any]:
    """Return a table with its keys in lower case, or refuse an unknown key with a hint."""
    if not isinstance(given, dict):
        raise ValueError(f"{where.removeprefix(' in ')} must be a table of {', '.join(keys)}.")
    clean: dict[str, Any] = {}
    for key, value in given.items():
        name = key.strip().lower().replace("-", "_")
        if name not in keys:
            hint = checks.suggestion(MEANT.get(name, name), keys)
            if name in KEYS:
                hint = " Move it to the top, above [parameters]."
            raise ValueError(
                f"unknown key {key!r}{where}.{hint or f' The keys are {", ".join(keys)}.'}"
            )
        if name in clean:
            raise ValueError(f"the key {name!r} is given twice{where}.")
        clean[name] = value
    return clean


def truth(name: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{name} must be true or false, without quotes, not {value!r}.")
    return value


def finite(name: str, value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{name} must be a number, without quotes, not {value!r}.")
    return float(value)


def texts(name: str, value: Any) -> list[str]:
    """Return one quoted text, or a list of them, as a list."""
    items = value if isinstance(value, list) else [value]
    if not all(isinstance(item, str) and item and "\0" not in item for item in items):
        raise ValueError(f"{name} must be a name in quotes, or a list of them, not {value!r}.")
    return items


def parse(text: str) -> dict[str, Any]:
    try:
        return table(tomllib.loads(text), KEYS, "")
    except tomllib.TOMLDecodeError as error:
        at = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1].strip()[:80] if at else ""
        hint = next((f" {advice}" for pattern, advice in HINTS if re.search(pattern, line)), "")
        raise ValueError(f"{error}: {line!r}.{hint}") from None
    except RecursionError:
        raise ValueError("its lists are nested too deeply.") from None
