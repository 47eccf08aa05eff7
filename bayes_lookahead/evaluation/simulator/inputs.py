"""What is put into an evaluation's folder before the program starts."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayes_lookahead.evaluation.simulator.placeholders import Template


def _copy(source: Path, target: Path) -> None:
    if source.is_dir():
        shutil.copytree(source, target, dirs_exist_ok=True)
    else:
        shutil.copy2(source, target)


@dataclass(frozen=True)
class Inputs:
    """The files for an evaluation's folder, by their names there.

    A relative source is the problem's.
    """

    templates: dict[str, Template] = field(default_factory=dict)
    copies: dict[str, Path] = field(default_factory=dict)
    links: dict[str, Path] = field(default_factory=dict)

    def lay_out(self, home: Path, place: Path, values: Mapping[str, Any]) -> None:
        for name in (*self.copies, *self.links, *self.templates):
            if "/" in name:
                (place / name).parent.mkdir(parents=True, exist_ok=True)
        for name, source in self.copies.items():
            _copy(home / source, place / name)
        for name, source in self.links.items():
            try:
                (place / name).symlink_to(home / source, (home / source).is_dir())
            except OSError:  # Windows allows links only to some users.
                _copy(home / source, place / name)
        for name, template in self.templates.items():
            (place / name).unlink(missing_ok=True)
            (place / name).write_bytes(template.filled(values))
            (place / name).chmod(template.mode | 0o600)
