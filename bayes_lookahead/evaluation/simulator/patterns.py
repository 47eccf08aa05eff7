"""What a user's pattern says beside its number, and what it may leave out of that number."""

import re
from functools import lru_cache

from bayes_lookahead.tables.numerals import is_number, number

#: The pieces of a regular expression: an escape, a class, a group's opening, or one character.
TOKEN = re.compile(r"(?s)\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?P<\w+>|\(\?[\w-]*:?|\{[\d,]*\}|.")
#: What programs print in place of a number. The second kind counts only after "=" or ":".
NOT_FINITE = r"(?<!\w)[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?)(?!\w)"
NO_VALUE = r"(?<!\w)(?:n/?a|null|none|undefined|overflow|failed)(?!\w)|\*{3,}"
#: The rest of a number, after and before a pattern that takes only a part of it.
LEFT_AFTER = re.compile(r"[dDeEqQ](?:[+-]?\d+|$)|\.\d+|[+-]\d{3}(?![\d.])")
LEFT_BEFORE = re.compile(r"(?:(?<![\w.-])[-−]|[\d.]|[\d.][dDeE][+-]?)\Z")
#: Endings that change a number, and that we do not read: Windows's NaN, powers of ten, and hex.
UNREAD = re.compile(
    r"\.?#[A-Z]\w*|\s?[x×*·]\s?10(?:\^|\*\*|(?=[⁻⁰¹²³⁴-⁹]))\S+|\*\^\S+|(?<=0)x[\da-f]\S*"
)
#: Digits with the marks that may group them.
MARKS = "[.,'’\u00a0\u202f\u2009]"
GROUPS_AFTER = re.compile(rf"(?:{MARKS}\d+)*")
GROUPS_BEFORE = re.compile(rf"(?:\d+{MARKS})*\Z")
#: How SI's prefixes and SPICE's scale factors begin.
PREFIXES = "kKmMuUnNpPfFgGtTµμ"
UNIT = re.compile(r" ?[^\W\d]+")
#: The factors that are the name of no unit.
FACTORS = ("k", "meg", "Meg", "MEG", "u", "µ", "μ", "n", "p", "f")


def _parts(pattern: re.Pattern[str]) -> tuple[list[str], list[str], list[str]]:
    """Return the tokens up to the group's opening, those within it, and the rest."""
    tokens = TOKEN.findall(pattern.pattern)
    start = next((k + 1 for k, t in enumerate(tokens) if t == "(" or t.startswith("(?P<")), 0)
    depth = 1
    for end in range(start, len(tokens) if start else 0):
        if tokens[end].startswith("("):
            depth += 1
        elif tokens[end] == ")":
            depth -= 1
        if not depth:
            return tokens[:start], tokens[start:end], tokens[end:]
    return [], tokens, []


def label(pattern: re.Pattern[str]) -> str:
    r"""Return the words that announce the number: "max stress" for 'max\s+stress =\s*(\S+)'."""
    before, _, after = _parts(pattern)
    if before and before[-1].startswith("(?P<"):
        return before[-1][4:-1]
    for tokens in (before, after):
        text = "".join(t if len(t) == 1 and (t.isalnum() or t == "_") else " " for t in tokens)
        if re.search(r"[^\W\d]", text):
            return " ".join(text.split()[-4:])
    return ""


@lru_cache(maxsize=256)
def widened(pattern: re.Pattern[str]) -> re.Pattern[str] | None:
    """Return the pattern whose group also takes NaN and its like, unless any line could match."""
    before, group, after = _parts(pattern)
    whole_line = "^" in before and "$" in after
    if not (before and (label(pattern) or whole_line)):
        return None
    text = "".join([*before, f"(?i:{NOT_FINITE}|{NO_VALUE})|", *group, *after])
    try:
        return re.compile(text, pattern.flags)
    except re.error:  # As within a lookbehind.
        return None


def stands_for_no_number(match: re.Match[str], pattern: re.Pattern[str]) -> bool:
    """Return whether a match of the widened pattern is a result that `pattern` would pass over."""
    text = match[1] or ""
    start = match.start(1)
    assigned = match.string[match.start() : start].rstrip().endswith(("=", ":"))
    if not re.fullmatch(f"{NOT_FINITE}|{NO_VALUE}" if assigned else NOT_FINITE, text, re.I):
        return False
    own = pattern.match(match.string, match.start())
    return not own or own.start(1) == start or "\n" in match.string[start : own.start(1)]


def whole_number(match: re.Match[str], value: float, decimal: str) -> str | None:
    """Return the number that a pattern has cut in two, if it has. Fixed columns may touch."""
    if re.search(r"\(\.\{\d+\}\)", match.re.pattern):
        return None
    text = match.string
    (start, end) = match.span(min(match.re.groups, 1))
    part = text[start:end]
    before = LEFT_BEFORE.search(text[max(start - 4, 0) : start])
    after = LEFT_AFTER.match(text, end)
    for whole in (part + (after[0] if after else ""), (before[0] if before else "") + part):
        if whole != part and (other := number(whole, decimal)) is not None:
            dots = whole.startswith(".") and text[max(start - 2, 0)] == "."  # As in "f....12".
            if abs(other - value) > 0 and not dots:
                return whole
    # A pattern that goes on past its group knows what stands there.
    open_before = match.start() == start
    open_after = match.end() == end
    if open_after and (rest := UNREAD.match(text, end)):
        return part + rest[0]
    head = GROUPS_BEFORE.search(text[max(start - 40, 0) : start])
    tail = GROUPS_AFTER.match(text, end)
    assert head and tail
    whole = head[0] + part + tail[0]
    cut = (open_before and head[0]) or (open_after and tail[0])
    return whole if cut and is_number(whole) and number(whole, decimal) != value else None


def suffix(match: re.Match[str]) -> str:
    """Return the word that follows the number unseen by the pattern, with any space before it."""
    end = match.end(min(match.re.groups, 1))
    found = UNIT.match(match.string, end) if match.end() == end else None
    return found[0] if found else ""


def rescaled(one: str, other: str) -> bool:
    """Return whether two suffixes are one unit with different prefixes, as "ms" and "s" are."""
    if any(text and text[0] in PREFIXES for text in (one, other)):  # It touches the number.
        return one.strip() != other.strip()
    words = one.strip(), other.strip()
    first, second = ({w, w[1:] if w[:1] in PREFIXES + "c" else w} for w in words)
    scaled = (first & second) - {""} or set(words) & set(FACTORS)
    return words[0] != words[1] and bool(scaled)
