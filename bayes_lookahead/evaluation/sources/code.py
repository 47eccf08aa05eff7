"""A digest of each part of a Python objective: its code, and the values that the code can reach."""

import contextlib
import copyreg
import ctypes
import dis
import hashlib
import marshal
import os
import random
import sys
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from bayes_lookahead.evaluation.sources.passing import is_clock_reading, without_temporary_names

#: In place of the digest of a part that cannot be read.
UNREADABLE = "?"
#: A value of more objects than this is not read, and longer lists are read in one piece.
MAX_OBJECTS = 100_000
LONG = 1000
#: So many keys or attributes are each a part of their own, down to this depth.
MAX_KEYS = 60
MAX_DEPTH = 3
#: Their state says nothing about which objective it is.
STATELESS = (np.random.Generator, np.random.RandomState, random.Random, Iterator, type(os.environ))
#: Nor does that of these modules' objects, such as locks, queues and open files.
PLUMBING = ("_thread", "threading", "multiprocessing", "concurrent", "_queue", "weakref", "_abc")
PLUMBING_OF_CLASSES = ("mappingproxy", "member_descriptor", "getset_descriptor")
LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def digest(*pieces: Any) -> str:
    """Return a short hash of texts, or of bytes."""
    made = hashlib.blake2b(digest_size=8)
    for piece in pieces:
        made.update(ascii(piece).encode() if isinstance(piece, str) else piece)
    return made.hexdigest()


def _installed(names: dict[str, Any]) -> bool:
    """Return whether a module, given its globals, is a library's and not the user's own."""
    package = str(names.get("__name__")).partition(".")[0]
    folders = set(Path(names.get("__file__") or "").parts)
    known = package.startswith("_cython") or package == "bayes_lookahead"
    return known or package in sys.stdlib_module_names or bool(folders & LIBRARY_FOLDERS)


def _from_a_library(kind: type) -> bool:
    return kind.__module__ in sys.modules and _installed(vars(sys.modules[kind.__module__]))


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


class Code:
    """Reads objects into `parts`, each under the name that the user's code has for it.

    Comments, docstrings and line numbers are left out. A library's functions count by their names.
    """

    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        #: The version of each library that was reached.
        self.libraries: dict[str, str] = {}
        #: All strings and paths that were reached.
        self.texts: dict[str, None] = {}
        #: In the user's code: the strings, and the names of globals and attributes.
        self.strings: dict[str, None] = {}
        self.names: dict[str, None] = {}
        #: The modules that it imports as it runs, and where it lies.
        self.imports: dict[str, None] = {}
        self.folders: dict[Path, None] = {}
        self._read: dict[int, tuple[Any, str]] = {}
        self._left = MAX_OBJECTS
        self._readable = True

    def add(self, name: str, value: Any, depth: int = 0, wanted: Collection[str] = ()) -> None:
        """Read a value as a part. Of a module, only the `wanted` attributes count."""
        own = isinstance(value, ModuleType) and not _installed(vars(value))
        if own and depth < MAX_DEPTH and (used := [key for key in wanted if key in vars(value)]):
            for key in used:
                self.add(f"{name}.{key}", vars(value)[key], depth + 1, wanted)
            return
        outer = self._left, self._readable
        self._left = MAX_OBJECTS
        self._readable = True
        found = self._digest(value, name if depth < MAX_DEPTH else None, depth)
        earlier = self.parts.get(name, found)  # Several functions may use one name.
        if not self._readable or earlier == UNREADABLE:
            found = UNREADABLE
        elif earlier != found:
            found = digest(earlier, found)
        self.parts[name] = found
        self._left, self._readable = outer

    def _digest(self, value: Any, name: str | None = None, depth: int = 0) -> str:
        """Return a value's digest. With a `name`, its attributes become parts of their own."""
        if isinstance(value, str | Path):
            self.texts[str(value)] = None
            return digest("text", without_temporary_names(str(value)))
        if is_clock_reading(value):
            return digest("a time")
        if value is None or value is ... or type(value) in (bool, int, float, complex, bytes):
            return digest(marshal.dumps(value, 2))
        if id(value) not in self._read:
            self._read[id(value)] = value, "itself"
            self._left -= 1
            try:
                if self._left < 0:
                    raise OverflowError
                found = digest(*self._pieces(value, name, depth))
            except Exception:  # It cannot be pickled, or is too large or too deep.
                found = UNREADABLE
            self._read[id(value)] = value, found
        found = self._read[id(value)][1]
        self._readable &= found != UNREADABLE
        return found

    def _pieces(self, value: Any, name: str | None, depth: int) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple, dict) and len(value) > LONG:
            with contextlib.suppress(ValueError):
                return [marshal.dumps(value, 2)]
        if kind in (list, tuple):
            return [kind.__name__, *map(self._digest, value)]
        if kind in (set, frozenset):
            return ["set", *sorted(map(self._digest, value))]
        if kind is dict:
            return self._items(value, name, depth)
        if isinstance(value, np.ndarray) and kind in (np.ndarray, np.memmap):
            if value.dtype.hasobject:
                return [str(value.shape), self._digest(value.ravel().tolist())]
            return [f"{value.dtype} {value.shape}", np.ravel(value).view(np.uint8).data]
        if isinstance(value, CodeType):
            return self._code(value, None)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            return [self._digest(value.__func__), self._digest(value.__self__, name, depth)]
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        return self._instance(value, name, depth)

    def _items(self, items: dict[Any, Any], name: str | None, depth: int) -> list[str]:
        if not all(isinstance(key, str) for key in items):
            return [self._digest(one) for pair in items.items() for one in pair]
        keys = sorted(items)
        if name is None or len(keys) > MAX_KEYS:
            return [*keys, *(self._digest(items[key]) for key in keys)]
        for key in keys:
            self.add(f"{name}.{key}", items[key], depth + 1)
        return keys

    def _library(self, module: Any) -> str:
        package = str(module).partition(".")[0]
        version = getattr(sys.modules.get(package), "__version__", "")
        if package != "bayes_lookahead":
            self.libraries[package] = str(version)
        return str(module)

    def _code(self, code: CodeType, docstring: str | None) -> list[Any]:
        constants = [None if one is docstring else one for one in code.co_consts]
        shape = code.co_argcount, code.co_kwonlyargcount, code.co_names, code.co_freevars
        return [code.co_code, code.co_exceptiontable, repr(shape), *map(self._digest, constants)]

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        installed = _installed(function.__globals__)
        used = {name: None for one in _nested(code) for name in one.co_names}
        strings = [c for one in _nested(code) for c in one.co_consts if isinstance(c, str)]
        wanted = [*used, *strings]  # `getattr` takes strings.
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # The cell is empty.
                self.add(name, cell.cell_contents, wanted=wanted)
        if installed:
            return [self._library(function.__globals__.get("__name__")), code.co_qualname]
        self.names |= used
        self.strings |= {text: None for text in strings if text is not function.__doc__}
        steps = (step for one in _nested(code) for step in dis.get_instructions(one))
        self.imports |= {step.argval: None for step in steps if step.opname == "IMPORT_NAME"}
        self.folders[Path(code.co_filename).parent] = None
        for name in used:
            if name in function.__globals__ and not name.startswith("__"):
                self.add(name, function.__globals__[name], wanted=wanted)
        positional = code.co_varnames[: code.co_argcount][::-1]
        defaults = dict(zip(positional, (function.__defaults__ or ())[::-1], strict=False))
        for name, value in (defaults | (function.__kwdefaults__ or {}) | vars(function)).items():
            self.add(f"{code.co_name}.{name}", value, 1, wanted)
        return self._code(code, function.__doc__)

    def _module(self, module: ModuleType) -> list[str]:
        if _installed(vars(module)):
            return [self._library(module.__name__)]
        self.texts[getattr(module, "__file__", None) or ""] = None
        return [module.__name__]

    def _class(self, kind: type) -> list[str]:
        if _from_a_library(kind):
            return [self._library(kind.__module__), kind.__qualname__]
        for name, member in list(vars(kind).items()):
            if isinstance(member, property):
                member = member.fget
            if isinstance(member, FunctionType) or not name.startswith("__"):
                self.add(f"{kind.__name__}.{name}", member, 1)
        return [kind.__name__, *map(self._digest, kind.__bases__)]

    def _instance(self, value: Any, name: str | None, depth: int) -> list[str]:
        """Read any other object by the pickle protocol."""
        kind = type(value)
        own = self._digest(kind)
        plumbing = kind.__module__.partition(".")[0] in PLUMBING
        if plumbing or kind.__name__ in PLUMBING_OF_CLASSES or isinstance(value, STATELESS):
            return [own]
        if isinstance(value, ctypes.CDLL):
            return [own, self._digest(value._name)]  # noqa: SLF001
        if isinstance(value, staticmethod | classmethod):
            return [self._digest(value.__func__)]
        # A cache or a compiler around a function.
        wrapped = getattr(value, "__dict__", {}).get("__wrapped__")
        if isinstance(wrapped, FunctionType) and _from_a_library(kind):
            return [own, self._digest(wrapped)]
        with warnings.catch_warnings(action="ignore"):
            reducer = copyreg.dispatch_table.get(kind)
            reduced = reducer(value) if reducer else value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [
                reduced,
                self._digest(sys.modules.get(getattr(value, "__module__", None) or "")),
            ]
        maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        rest = maker, arguments, list(items or ()), list(pairs or ())
        return [own, *map(self._digest, rest), self._digest(state, name, depth)]
