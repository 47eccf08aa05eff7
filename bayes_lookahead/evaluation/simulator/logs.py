"""Text from the end of a file of any size, in bounded memory."""

import os
import re
from collections.abc import Iterator
from json import detect_encoding
from typing import IO

from bayes_lookahead.decoding import with_line_feeds

#: A file is searched in blocks of this many bytes. A match may be as long as their overlap.
BLOCK = 1 << 20
OVERLAP = 1 << 16
#: A table is read whole, and may have this many bytes.
MAX_WHOLE = 1 << 28
#: Terminal codes for colours and titles, and characters that print nothing.
NOISE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(\x07|\x1b\\)|\(B)|[\0\x1a\ufeff]")


class Log:
    """A file of text that is searched from its end."""

    def __init__(self, file: IO[bytes]) -> None:
        self.file = file
        self.size = file.seek(0, os.SEEK_END)
        #: Only what lies from this byte on counts.
        self.start = 0
        self.encoding = detect_encoding(self._bytes(0, 4))

    def _bytes(self, start: int, end: int) -> bytes:
        self.file.seek(start)
        return self.file.read(end - start)

    def _text(self, start: int, end: int) -> str:
        text = with_line_feeds(self._bytes(start, end).decode(self.encoding, "replace"))
        return NOISE.sub("", text) if any(c in text for c in "\x1b\0\x1a\ufeff") else text

    def tail(self) -> str:
        return self._text(max((self.size - OVERLAP) & ~3, self.start), self.size).strip()

    def whole(self) -> str:
        if self.size - self.start > MAX_WHOLE:
            raise ValueError(f"it is over {MAX_WHOLE >> 20} MiB, the limit for a table")
        return self._text(self.start, self.size)

    def blocks(self) -> Iterator[tuple[str, int, bool]]:
        """Yield blocks backwards: the text, where a match may begin, and whether its end is cut.

        Each block reaches into the next, so that every match lies whole within one.
        """
        end = self.size
        while True:
            start = max((end - BLOCK) & ~3, self.start)
            text = self._text(start, end)
            cut = start > self.start
            margin = min(OVERLAP // 16, len(text))
            begin = (text.find("\n", 0, margin) + 1 or margin) if cut else 0
            yield text, begin, end < self.size
            if not cut:
                return
            end = start + 2 * OVERLAP

    def last(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        """Return the last match of a pattern."""
        for text, begin, cut in self.blocks():
            found = None
            end = len(text) - OVERLAP // 16 if cut else len(text)
            for match in pattern.finditer(text, begin):
                found = match if match.end() <= end else found
            if found:
                return found
        return None
