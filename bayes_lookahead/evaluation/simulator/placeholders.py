"""`{name}` and `{name:format}`, in a command's words and in templates."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from json import detect_encoding
from typing import Any, NamedTuple

#: Python's formats, less those that programs do not read back: percent, grouping and other bases.
FORMAT = re.compile(
    r"(?:[^{}]?[<>^])?[-+ ]?z?#?(?P<width>\d*)(?:\.(?P<precision>\d+))?(?P<kind>[deEfFgGs]?)"
)
#: What was surely meant as a format. Anything else after a colon is the program's own syntax.
ATTEMPT = re.compile(r"%?[<>^=+]?(?:[\d,_]*\.[\d.]*|[\d,_]+)[A-Za-z%]{0,2}|[A-Za-z%]{1,2}\d*\.?\d*")
#: Something that may be a placeholder, whatever its name.
BRACED = re.compile(r"\{([^{}\s\"':,]+)(?::[^{}\s]+)?\}")
#: Arithmetic in braces, perhaps with a format.
ARITHMETIC = re.compile(r"(?<!\$)\{([\w. ()+*/^,-]{2,200})(?::[^{}\s]+)?\}")


class Use(NamedTuple):
    """One placeholder. `decimals` or `digits` is how many its format keeps."""

    name: str
    spec: str
    width: int = 0
    decimals: int | None = None
    digits: int | None = None
    #: Whether it stands in a file, which may have fixed columns.
    in_a_file: bool = True


def _is_format(spec: str) -> bool:
    """Return whether this is a format.

    ' 1' is valid, but `{a: 1}` is likelier to be JSON or YAML.
    """
    match = FORMAT.fullmatch(spec)
    return bool(
        match and (match["precision"] or match["kind"] or re.fullmatch(r".?[<>^]\d+|\d+", spec))
    )


@lru_cache(maxsize=16)
def _pattern(names: tuple[str, ...]) -> re.Pattern[str]:
    either = "|".join(map(re.escape, sorted(names, key=len, reverse=True))) or "(?!)"
    return re.compile(rf"\{{({either})(?::([^{{}}\r\n]*))?\}}")


def as_text(value: Any, spec: str = "") -> str:
    """Format a value. Without a format, a number keeps every digit."""
    return format(str(value).lower() if isinstance(value, bool) else value, spec)


def uses(text: str, names: Iterable[str]) -> list[Use]:
    """Return the placeholders of these `names` in a text."""
    found = []
    for match in _pattern(tuple(names)).finditer(text):
        name, spec = match.groups()
        if spec is None:
            found.append(Use(name, ""))
        elif _is_format(spec) and (parts := FORMAT.fullmatch(spec)):
            kind = parts["kind"].lower()
            given = parts["precision"]
            use = Use(name, spec, int(parts["width"] or 0))
            precision = int(given or 6)
            if max(use.width, precision) > 1000:
                raise ValueError(f"the format of {match[0]} is too long.")
            if kind == "f":
                use = use._replace(decimals=precision)
            elif kind in ("e", "g") or (given and not kind):
                use = use._replace(digits=precision + 1 if kind == "e" else max(precision, 1))
            found.append(use)
        elif ATTEMPT.fullmatch(spec):
            raise ValueError(
                f"{match[0]} has a format that is not understood. Write one such as "
                f"{{{name}:12.6f}}, {{{name}:.4e}} or, for an integer, {{{name}:5d}}."
            )
    return found


def unfilled_formula(text: str, names: Iterable[str]) -> str | None:
    """Return the first formula in braces whose variables are all among the `names`."""
    known = set(names)
    for match in ARITHMETIC.finditer(text):
        variables = set(re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", match[1])) - {"pi"}
        computes = re.search(r"[-+*/^(]", match[1]) and match[1] not in known
        if computes and variables and variables <= known:
            return match[0]
    return None


def fill(text: str, values: Mapping[str, Any]) -> str:
    """Fill the placeholders of these `values`. All other braces stay as they are."""

    def filled(match: re.Match[str]) -> str:
        name, spec = match.groups()
        return as_text(values[name], spec or "") if spec is None or _is_format(spec) else match[0]

    return _pattern(tuple(values)).sub(filled, text)


def fill_word(word: str, values: Mapping[str, Any]) -> str:
    """Fill a command's word. `{{other}}` stands for `{other}`, which alone is taken for a slip."""

    def single(match: re.Match[str]) -> str:
        return match[0] if _pattern(tuple(values)).fullmatch(match[1]) else match[1]

    return fill(re.sub(rf"\{{({BRACED.pattern})\}}", single, word), values)


@dataclass(frozen=True)
class Template:
    """A file's text, with an encoding that gives back its very bytes."""

    text: str
    encoding: str
    mode: int = 0o644

    @classmethod
    def of(cls, data: bytes, mode: int = 0o644) -> "Template":
        encoding: str = detect_encoding(data)
        if data.decode(encoding, "replace").encode(encoding) != data:
            encoding = "cp1252"
        return cls(data.decode(encoding, "surrogateescape"), encoding, mode)

    def filled(self, values: Mapping[str, Any]) -> bytes:
        return fill(self.text, values).encode(self.encoding, "surrogateescape")
