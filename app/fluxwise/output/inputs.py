"""A run's copy of the user's files, so that its folder can move, and the check that none has changed."""

from __future__ import annotations

import contextlib
import os
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..case import Case
from ..case.layers import PATH_KEYS, flatten
from ..foundation.errors import InputError
from ..foundation.formats import FORMAT_VERSION, digest, draft_of, publish, read_json, to_json, write_text, writing
from ..parallel.runtime import on_first_rank
from ..problems.user_files import LAYOUT, files_of, plain_path
from .folder import RunFolder

LARGEST_COPY = 2**30  # bytes, of a file that a problem opens itself and may read only a little of


@dataclass(frozen=True)
class Inputs:
    """A file's name is its path from `root`, so that the copies lie to one another as the originals do."""

    root: str = ""
    files: dict[str, str] = field(default_factory=dict)
    """The checksum for each name."""
    keys: dict[str, str] = field(default_factory=dict)
    """The name for each key of the case that is a file."""
    written: list[str] = field(default_factory=list)
    """Without their folders, the files that the problem makes itself. They are no input, even if it reads them."""
    working_folder: str | None = None
    import_folders: list[str] = field(default_factory=list)

    def places(self, main: str | Path | None) -> Iterator[tuple[str, Path]]:
        """Where each of a problem's files is, if its main file is there: beside that, or where it first was."""
        if main is None or "problem.file" not in self.keys:
            return
        home = Path(self.root, self.keys["problem.file"]).parent
        for name in sorted(self.files.keys() - self.keys.values()):
            beside = plain_path(plain_path(main).parent / os.path.relpath(Path(self.root, name), home))
            yield name, beside if beside.is_file() else Path(self.root, name)


def _key_files(case: Case) -> dict[str, Path]:
    settings = flatten(case.as_tables(), case.name)
    return {key: plain_path(settings[key]) for key in PATH_KEYS if os.path.isfile(str(settings.get(key, "")))}


def collect(case: Case, comm: Any) -> Inputs:
    """The files that the case names, and those that its problem has read so far on any rank."""
    user = files_of(case.user_file)
    mine = (user.read, user.written, user.import_folders, user.working_folder) if user else ({}, (), (), None)
    everyones = comm.gather(mine)

    def merge() -> Inputs:
        if not (keys := _key_files(case)):
            return Inputs()
        reads, writes, imports, working = zip(*everyones, strict=True)
        written, folders = set().union(*writes), set().union(*imports)
        read = dict.fromkeys(keys.values()) | {
            path: checksum for one in reads for path, checksum in one.items() if path not in written and path.is_file()
        }
        start = next(filter(None, working), None)
        root = os.path.commonpath([*(path.parent for path in read), *folders, *filter(None, [start])])

        def name(path: Path) -> str:
            return path.relative_to(root).as_posix()

        return Inputs(
            root,
            {name(path): checksum or digest(path) for path, checksum in sorted(read.items())},
            {key: name(path) for key, path in keys.items()},
            sorted({path.name for path in written}),
            start and name(start),
            sorted(map(name, folders)),
        )

    return on_first_rank(comm, merge)


def _changed(path: Path, how: str, folder: RunFolder) -> InputError:
    return InputError(
        f"cannot resume with other physics: {path} {how} since the run began. Restore it, start a new run in another "
        f"--out, or go on with the run's own copy by giving {folder.case} as the case"
    )


def refuse_edits(stored: Inputs, main: str | Path | None, folder: RunFolder) -> None:
    """Of any file that is still there. A resumed run no longer opens those that only the initial data needed."""
    for name, path in stored.places(main):
        if path.is_file() and digest(path) != stored.files[name]:
            raise _changed(path, "has changed", folder)


def refuse_others(stored: Inputs, now: Inputs, folder: RunFolder) -> None:
    """Of files that the problem reads now, and did not before."""
    known = {(Path(name).name, checksum) for name, checksum in stored.files.items()}
    for name in sorted(now.files.keys() - now.keys.values()):
        path = Path(now.root, name)
        if (path.name, now.files[name]) not in known and path.name not in stored.written:
            raise _changed(path, "has changed" if path.name in dict(known) else "has become an input", folder)


def _copies(folder: RunFolder) -> list[str]:
    with contextlib.suppress(InputError, KeyError):
        names = read_json(folder.inputs / LAYOUT)["files"]
        return [name for name in names if not {"..", "/"} & set(Path(name).parts)]
    return []


def refuse_foreign_inputs(inputs: Inputs, folder: RunFolder) -> None:
    if inputs.files and not (folder.inputs / LAYOUT).exists() and any(folder.inputs.glob("[!.]*")):
        raise InputError(f"{folder.inputs} is yours, but the run would keep its copies there. Choose another --out")


def remove_copies(folder: RunFolder, but: Inputs | None = None) -> None:
    """Only what we put there."""
    for name in set(_copies(folder)) - set(but.files if but else ()):
        path = folder.inputs / name
        path.unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            for parent in path.parents[: name.count("/")]:
                parent.rmdir()
    if not (but and but.files):
        with contextlib.suppress(OSError):
            (folder.inputs / LAYOUT).unlink()
            folder.inputs.rmdir()


def carry(inputs: Inputs, now: Inputs, folder: RunFolder, warn: Callable[[str], None]) -> None:
    """Make the copies that are missing, from the files as they are `now` or as they first were."""
    sources = {checksum: Path(now.root, name) for name, checksum in now.files.items()}

    def write_layout(files: list[str]) -> None:
        layout = {"working_folder": inputs.working_folder, "import_folders": inputs.import_folders, "files": files}
        write_text(folder.inputs / LAYOUT, to_json({"format_version": FORMAT_VERSION, **layout}))

    if inputs.files:
        for place in (".", inputs.working_folder or "."):
            (folder.inputs / place).mkdir(parents=True, exist_ok=True)
        write_layout(sorted({*_copies(folder), *inputs.files}))  # first, so that after a kill all is known as ours
    for name, checksum in inputs.files.items():
        source, copy = sources.get(checksum, Path(inputs.root, name)), folder.inputs / name
        if not source.is_file() or (copy.is_file() and digest(copy) == checksum):
            continue
        with writing(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            if name not in inputs.keys.values() and source.stat().st_size > LARGEST_COPY:
                warn(f"{source} is too large to copy. If you move the run, put it in place of the link {copy}")
                copy.unlink(missing_ok=True)
                copy.symlink_to(source)
                continue
            try:
                shutil.copyfile(source, draft_of(copy))
                if digest(draft_of(copy)) != checksum:
                    raise InputError(f"{source} changed while the run was starting. Start it again")
                publish(copy)
            finally:
                draft_of(copy).unlink(missing_ok=True)
    remove_copies(folder, but=inputs)
    if inputs.files:
        write_layout(list(inputs.files))
