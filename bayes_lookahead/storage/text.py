"""Text files as people save them."""

import codecs
import re
from pathlib import Path

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(data: bytes, lenient: bool) -> str:
    """`lenient` reads what is not Unicode as Windows-1252, for text in which only numbers count."""
    encoding = next((name for mark, name in MARKS if data.startswith(mark)), "utf-8")
    start = data[:400]
    if encoding == "utf-8" and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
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
