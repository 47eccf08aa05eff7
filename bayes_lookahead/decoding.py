"""Text files as people save them."""

import codecs
import re
from pathlib import Path

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def wide_encoding(start: bytes, part: bytes) -> str | None:
    """Recognize UTF-16 or UTF-32, by the mark at a text's `start` or by the zeros in a `part`.

    Without a mark, every other byte is zero up to the part's end. Stray zeros are not so regular.
    """
    for mark, name in MARKS:
        if start.startswith(mark):
            return name
    halves = {"utf-16-le": (part[1::2], part[::2]), "utf-16-be": (part[::2], part[1::2])}
    for name, (high, low) in halves.items():
        regular = high.count(0) > 0.7 * len(high) and low.count(0) < 0.1 * len(low)
        if regular and len(high) == len(low) and not any(high[-2:]):
            return name
    return None


def decode(data: bytes, lenient: bool) -> str:
    """Return bytes as text. `lenient` reads what is not Unicode as Windows-1252."""
    encoding = wide_encoding(data, data[:400]) or "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not lenient:
            raise
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "").rstrip("\x1a\0")


def read_text(path: Path, limit: int, lenient: bool) -> str:
    with path.open("rb") as file:
        data = b"" if path.stat().st_size > limit else file.read(limit + 1)
    if max(len(data), path.stat().st_size) > limit:
        raise ValueError(
            f"{path} is larger than {limit >> 20} MiB, the limit for this kind of file."
        )
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(
            f"{path} is a workbook or an archive, not text. Save it as CSV or plain text."
        )
    try:
        text = decode(data, lenient)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{path}, line {line}: the encoding is not UTF-8 or UTF-16. Save it as UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError(f"{path} is not a text file.")
    return text
