"""Values that each start of a script makes anew: readings of a clock, and temporary names."""

import os
import re
import tempfile
import time
from datetime import datetime

#: A script may have read a clock so many seconds before it imported us.
EARLIEST = {time.time: time.time() - 3600, time.perf_counter: time.perf_counter() - 60}
#: `tempfile` ends a name with eight random characters.
TEMPORARY = re.compile(
    rf"(?:(?<![^/\\])tmp|(?<=^{re.escape(tempfile.gettempdir() + os.sep)})[\w.-]*?)[a-z0-9_]{{8}}"
    r"(?=[/\\]|$)"
)


def is_clock_reading(value: object) -> bool:
    """Return whether this is a time since the script began. A round number is the user's own."""
    if type(value) is datetime and value.microsecond and value.year > 1970:
        return EARLIEST[time.time] <= value.timestamp() <= time.time()
    if type(value) is not float:
        return False
    recent = any(start <= value <= clock() for clock, start in EARLIEST.items())
    return recent and value != round(value, 3)


def without_temporary_names(text: str) -> str:
    """Return a path without the names of folders from `mkdtemp`, which only their owner can use."""

    def replaced(name: re.Match[str]) -> str:
        folder = text[: name.end()]
        private = os.path.isdir(folder) and (os.name == "nt" or not os.stat(folder).st_mode & 0o77)
        return "*" if private else name[0]

    return TEMPORARY.sub(replaced, text)
