"""Reads a text file in UTF-8, UTF-16 or UTF-32, with any line ending."""

import re
from json import detect_encoding
from pathlib import Path


def with_line_feeds(text: str) -> str:
    """Return a text with a line feed for each line ending, also for Windows's doubled CR CR LF."""
    return re.sub(r"\r+\n?", "\n", text) if "\r" in text else text


def read_text(path: Path, limit: int, errors: str) -> str:
    """Return the text of a file of at most `limit` bytes. `errors` is as in `bytes.decode`."""
    with path.open("rb") as file:
        data = file.read(limit + 1)
    if len(data) > limit:
        raise ValueError(f"it is larger than {limit >> 20} MiB, the limit for this kind of file.")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive, not text. Save it as CSV or plain text.")
    text = data.decode(detect_encoding(data), errors)
    # Joined files have further byte-order marks, and old programs pad a file's end.
    text = with_line_feeds(text).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise ValueError("it is not a text file.")
    return text
