"""Notice which of the user's files a problem's Python code imports and opens."""

from __future__ import annotations

import contextlib
import dis
import functools
import importlib
import os
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..foundation.formats import SMALL_FILE, digest, read_json

LAYOUT = ".fluxwise-layout.json"
"""At the top of a run's copy of these files: the folders there that stand for the working one and for sys.path."""
PACKAGE_FOLDERS = {"site-packages", "dist-packages", "__pycache__"}
SYSTEM_FOLDERS = ("/proc", "/sys", "/dev", "/etc", "/usr/lib", "/usr/share")

_latest: dict[Path, UserFiles] = {}
_watching: list[UserFiles] = []
_imported: dict[str, types.ModuleType] = {}
_added_paths: list[str] = []
_callers_modules: dict[Path, str] = {}


def plain_path(path: str | os.PathLike[str]) -> Path:
    """Absolute and without "..", but through the user's own links where that is the same file."""
    short = os.path.abspath(path)
    return Path(short if os.path.realpath(short) == os.path.realpath(path) else os.path.realpath(path))


@functools.cache
def _installations() -> list[Path]:
    ours = [Path(__file__).parents[1], Path(*importlib.import_module("fluxwise_kernels").__path__)]
    prefixes = [Path(prefix, part) for prefix in (sys.prefix, sys.base_prefix) for part in ("lib", "lib64", "share")]
    return [*ours, *prefixes, *map(Path, SYSTEM_FOLDERS), Path(os.__file__).parent]


def _source_of(module: Any) -> str | None:
    source = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
    return source if isinstance(source, str) else None


def _import_statements(code: types.CodeType, package: str) -> Iterator[str]:
    """The modules that this code may import. For a relative import, every package that it could start from."""
    parents = [package.rsplit(".", level)[0] for level in range(package.count(".") + 1)] if package else []
    last = list[str]()
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            last = [".".join(filter(None, [parent, instruction.argval])) for parent in ("", *parents)]
            yield from (name.rsplit(".", level)[0] for name in last for level in range(name.count(".") + 1))
        elif instruction.opname == "IMPORT_FROM":
            yield from (f"{name}.{instruction.argval}" for name in last)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _import_statements(constant, package)


class UserFiles:
    """The files of one loading of a problem file."""

    def __init__(self, main: Path) -> None:
        self.main = plain_path(main)
        self.read: dict[Path, str | None] = {}
        """With each one's checksum when it was read. That of a large file is left for one rank to take."""
        self.written: set[Path] = set()
        self.import_folders: set[Path] = set()
        self.working_folder: Path | None = None
        """If a file was opened by a relative path."""
        self._opened: list[tuple[str, bool, bool]] = []
        self._moved_to: Path | None = None
        self._copied_folders: list[str] = []
        for top in [folder for folder in self.main.parents if os.path.isfile(folder / LAYOUT)][:1]:
            layout = read_json(top / LAYOUT)
            self._moved_to = top / layout["working_folder"] if layout["working_folder"] else None
            self._copied_folders = [str(top / folder) for folder in layout["import_folders"]]

    def _beside_main(self, path: str | Path) -> Path:
        plain, real = plain_path(path), self.main.parent.resolve()
        return self.main.parent / plain.relative_to(real) if plain.is_relative_to(real) else plain

    def _is_users(self, path: Path) -> bool:
        own_parts = path.parts[len(Path(os.path.commonpath([path, self.main])).parts) :]
        is_tucked_away = any(part in PACKAGE_FOLDERS or part in (".cache", ".config") for part in own_parts[:-1])
        return not is_tucked_away and not any(map(path.is_relative_to, _installations())) and os.path.isfile(path)

    def _note(self, path: Path) -> None:
        if path not in self.read and os.access(path, os.R_OK):
            self.read[path] = digest(path) if path.stat().st_size <= SMALL_FILE else None

    def _users_source(self, name: str) -> Path | None:
        source = _source_of(sys.modules.get(name))
        return path if source and self._is_users(path := self._beside_main(source)) else None

    def _note_module(self, name: str, path: Path) -> None:
        self._note(path)
        depth = name.count(".") + (path.stem == "__init__")
        self.import_folders.update(path.parents[depth : depth + 1])

    def start_afresh(self, code: types.CodeType) -> None:
        """Python would keep the neighbours of an earlier problem, or of this one before they were edited."""
        for name, module in _imported.items():
            if sys.modules.get(name) is module:
                del sys.modules[name]
        _imported.clear()
        sys.path[:] = [entry for entry in sys.path if entry not in _added_paths]
        _added_paths[:] = [
            entry for entry in dict.fromkeys([str(self.main.parent), *self._copied_folders]) if entry not in sys.path
        ]
        sys.path += _added_paths
        importlib.invalidate_caches()
        _latest[self.main] = self
        self._note(self.main)

        # What the calling script imported itself stays, with any values that it set there, until a file is edited.
        kept = self._already_imported(code, "", {})
        is_stale = any(_callers_modules.setdefault(path, digest(path)) != digest(path) for path in kept.values())
        for name, path in kept.items():
            if is_stale:
                del sys.modules[name]
                _callers_modules.pop(path, None)
            else:
                self._note_module(name, path)

    def _already_imported(self, code: types.CodeType, package: str, found: dict[str, Path]) -> dict[str, Path]:
        for name in _import_statements(code, package):
            if name not in found and name != "__main__" and (path := self._users_source(name)) and path.suffix == ".py":
                found[name] = path
                with contextlib.suppress(SyntaxError, ValueError):
                    inner = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
                    self._already_imported(inner, sys.modules[name].__package__ or "", found)
        return found

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        _listen()
        modules, paths, no_bytecode = set(sys.modules), set(sys.path), sys.dont_write_bytecode
        folder = os.getcwd()
        # Bytecode would hide an edit within the same second that keeps a file's length.
        sys.dont_write_bytecode = True
        if self._moved_to and self._moved_to.is_dir():
            os.chdir(self._moved_to)
        sys.path[:0] = self._copied_folders  # or the originals would win, from the working folder or PYTHONPATH
        _watching.append(self)
        try:
            yield
        finally:
            _watching.pop()
            sys.dont_write_bytecode = no_bytecode
            for entry in set(self._copied_folders) & set(sys.path):
                sys.path.remove(entry)
            self._take_stock(sys.modules.keys() - modules)
            _added_paths.extend(
                entry for entry in sys.path if entry not in paths and plain_path(entry) in self.import_folders
            )
            if self._moved_to:
                os.chdir(folder)

    def _take_stock(self, new_modules: set[str]) -> None:
        sources = {name: path for name in new_modules if (path := self._users_source(name))}
        compiled = {name.partition(".")[0] for name, path in sources.items() if path.suffix != ".py"}
        for name, path in sources.items():
            if name.partition(".")[0] not in compiled:  # such a package cannot be loaded twice, and counts as a library
                self._note_module(name, path)
                # With its parents, which may be folders without a file of their own.
                parents = {name.rsplit(".", level)[0] for level in range(name.count(".") + 1)}
                _imported.update({parent: sys.modules[parent] for parent in parents & new_modules})
        opened, self._opened = self._opened, []
        # Modules are dealt with above. Warnings and tracebacks open their sources too, the calling script's included.
        modules = set(map(_source_of, list(sys.modules.values()))) if opened else ()
        for name, is_relative, is_written in dict.fromkeys(opened):
            if name not in modules and self._is_users(file := self._beside_main(name)):
                if is_written:
                    self.written.add(file)
                    continue
                self._note(file)
                if is_relative:
                    self.working_folder = self._beside_main(os.getcwd())

    def on_open(self, name: Any, is_written: bool) -> None:
        if isinstance(name, (str, bytes, os.PathLike)) and "\0" not in (text := os.fsdecode(name)):
            self._opened.append((os.path.join(os.getcwd(), text), not os.path.isabs(text), is_written))


@functools.cache
def _listen() -> None:
    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if _watching and event == "open":
            _watching[-1].on_open(arguments[0], bool(arguments[2] & (os.O_CREAT | os.O_WRONLY)))

    sys.addaudithook(on_event)

    # HDF5 opens its files in C, of which Python hears nothing.
    import h5py

    plain_open = h5py.File.__init__

    @functools.wraps(plain_open)
    def heard_open(self: Any, name: Any, mode: str = "r", *arguments: Any, **options: Any) -> None:
        if _watching:
            _watching[-1].on_open(name, mode not in (None, "r", "r+"))
        plain_open(self, name, mode, *arguments, **options)

    h5py.File.__init__ = heard_open


def files_of(main: Path | None) -> UserFiles | None:
    """Those of the latest loading of this problem file."""
    return _latest.get(plain_path(main)) if main else None
