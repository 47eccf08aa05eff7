"""The files that a problem file puts into each evaluation's folder."""

import glob
import os
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from bayes_lookahead.cli.problem_file.syntax import texts
from bayes_lookahead.evaluation.simulator.inputs import Inputs
from bayes_lookahead.evaluation.simulator.placeholders import Template
from bayes_lookahead.evaluation.simulator.reader import Reader

MAX_TEMPLATE = 256 * 2**20
#: Scripts that a command names are linked, so that they find the modules beside them. Any other
#: file that it names is copied, since the program may write to it.
SCRIPTS = (".py", ".pl", ".r", ".jl", ".m", ".rb", ".js", ".awk", ".sh", ".jar")


def _leaves(name: str) -> bool:
    windows = PureWindowsPath(name)
    return bool(windows.anchor) or ".." in windows.parts or not windows.parts or "\0" in name


def inside(name: str, what: str) -> str:
    if _leaves(name):
        raise ValueError(f"{what}, {name!r}, leads outside its folder.")
    return PureWindowsPath(name).as_posix()


def _flattened(given: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Join nested keys by dots, since TOML reads `deck.cir = ...` as a table within a table."""
    flat: dict[str, Any] = {}
    for key, value in given.items():
        nested = isinstance(value, dict)
        flat |= _flattened(value, f"{prefix}{key}.") if nested else {prefix + key: value}
    return flat


def read_templates(given: Any, home: Path) -> dict[str, Template]:
    is_table = isinstance(given, dict)
    if not (is_table and all(isinstance(v, str) for v in _flattened(given).values())):
        raise ValueError('templates must be a table, such as { deck = "deck.in" }.')
    templates = {}
    for name, source in _flattened(given).items():
        target = inside(name, "a template's name")
        path = home / inside(source, "a template")
        if not path.is_file():
            hint = " The name to write comes first." if (home / target).is_file() else ""
            raise ValueError(f"the template {source} was not found in {home}.{hint}")
        if path.stat().st_size > MAX_TEMPLATE:
            raise ValueError(f"the template {source} is over {MAX_TEMPLATE >> 20} MiB, the limit.")
        templates[target] = Template.of(path.read_bytes(), path.stat().st_mode & 0o777)
    return templates


def _brought(key: str, given: Any, home: Path) -> dict[str, Path]:
    """Return files by their names in the folder. One outside the problem's keeps its last name."""
    found: dict[str, Path] = {}
    for text in texts(key, given):
        text = os.path.expanduser(text)
        names = [text] if (home / text).exists() else sorted(glob.glob(text, root_dir=home))
        if not names:
            raise ValueError(f"{key} names {text}, which was not found in {home}.")
        for source in map(Path, names):
            if key == "copy" and home.is_relative_to((home / source).resolve()):
                raise ValueError(f"copy cannot take {text}, which holds the problem's own folder.")
            name = (home / source).resolve().name if _leaves(str(source)) else source.as_posix()
            if found.setdefault(name, source) != source:
                raise ValueError(f"{key} would put two files at {name}.")
    return found


def _within(name: str, others: Any) -> str | None:
    return next((o for o in others if PurePosixPath(name).is_relative_to(o)), None)


def read_inputs(
    data: dict[str, Any], home: Path, words: list[str], templates: dict[str, Template], read: Reader
) -> Inputs:
    """Return all files for a folder, with the program and those that the command names."""
    copies, links = (_brought(key, data.get(key, []), home) for key in ("copy", "link"))
    results = [inside(name, "a result's file") for name in read.files]
    for name in (*templates, *results, *copies):
        if link := _within(name, links):
            raise ValueError(f"{name} would be written through the link {link}: copy that instead.")
    for name in links:
        if other := _within(name, (links.keys() | copies.keys()) - {name}):
            raise ValueError(f"link names {name}, which is already in {other}.")
    for at, word in enumerate(words):
        word = word.partition("=")[2] if word.startswith("-") else word
        on_the_path = not at and not os.path.dirname(word)
        if on_the_path or _leaves(word) or not os.path.isfile(home / word):
            continue
        name = Path(word).as_posix()
        if not _within(name, (*templates, *results, *copies, *links)):
            (links if not at or Path(word).suffix.lower() in SCRIPTS else copies)[name] = Path(word)
    return Inputs(templates, copies, links)
