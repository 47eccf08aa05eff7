"""`Finding`: one thing that a user should know about a result or a fit, and how much it matters."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple


class Severity(StrEnum):
    """Saved runs store the values, and the page uses them as its styles."""

    #: It explains the result.
    NOTE = "note"
    #: The result stands, but on weak evidence or on an assumption.
    CAUTION = "caution"
    #: The result may be wrong.
    WARNING = "warning"


class Finding(NamedTuple):
    severity: Severity
    sentence: str


def note(sentence: str) -> Finding:
    return Finding(Severity.NOTE, sentence)


def caution(sentence: str) -> Finding:
    return Finding(Severity.CAUTION, sentence)


def warning(sentence: str) -> Finding:
    return Finding(Severity.WARNING, sentence)


def worst_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -list(Severity).index(finding.severity))
