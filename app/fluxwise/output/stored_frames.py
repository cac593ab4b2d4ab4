"""Fields of a run's frames, by name and for any box of cells."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..case import Case, load_case
from ..derived.fields import Catalogue
from ..derived.patch import Patch
from ..derived.window import cut_within, widened
from ..foundation.errors import InputError
from ..foundation.formats import NewerFormatError
from ..foundation.hdf5 import DamagedError, stored_file
from .folder import RunFolder
from .stored_grid import StoredGrid, take

SAME_TIME = 1e-6  # of the time asked for, so that one copied from a listing is found


class StoredFrames:
    def __init__(self, path: Path) -> None:
        self.folder, self.why_no_case = RunFolder(path), ""
        self.paths = list(self.folder.series("frames").values())
        if not self.paths:
            raise InputError(f"{path} holds no frames. Give the folder that `fluxwise run` reported")
        try:
            with stored_file(self.paths[-1], "frame") as file:
                self.components: list[str] = json.loads(file.attrs["components"])
        except DamagedError as error:
            raise InputError(f"{error}. Move it away to use the others") from None
        self.grid = StoredGrid(self.paths[-1])

    @cached_property
    def case(self) -> Case | None:
        """A user's problem is run from the folder's copy."""
        try:
            return load_case(self.folder.case)
        except NewerFormatError:
            raise
        except InputError as error:
            self.why_no_case = str(error)
            return None

    @cached_property
    def catalogue(self) -> Catalogue | None:
        return Catalogue(self.case.problem) if self.case else None

    def time(self, frame: Path) -> float:
        with stored_file(frame, "frame") as file:
            return float(file.attrs["time"])

    def find(self, index: int = -1, time: float | None = None) -> Path:
        if time is not None:
            gap, nearest, index = min((abs(t - time), t, at) for at, t in enumerate(map(self.time, self.paths)))
            if not gap <= SAME_TIME * abs(time):
                raise InputError(
                    f"{self.folder.path} has no frame at t = {time:g}: the nearest is at {nearest:.9g}. "
                    "Take that, or run again with output.times"
                )
        if not -len(self.paths) <= index < len(self.paths):
            raise InputError(f"{self.folder.path} has {len(self.paths)} frames, so none with the index {index}")
        return self.paths[index]

    def stored_names(self, frame: Path) -> list[str]:
        with stored_file(frame, "frame") as file:
            shape = file["state"].shape[:-1]
            return [name for name in file if name != "nodes" and getattr(file[name], "shape", None) == shape]

    def patch(self, frame: Path, lines: Sequence[range]) -> Patch:
        """Only if there is a `case`."""
        assert self.case and self.catalogue
        around = list(map(widened, lines, self.grid.cells, self.grid.periodic))
        with stored_file(frame, "frame") as file:
            state = take(file["state"], self.grid.wrapped(around))
        time = self.case.time.end if self.case.time.steady else self.time(frame)
        return Patch(
            self.catalogue, state, self.grid.window(around), cut_within(around, lines), time, self.case.user_file
        )

    def read(self, names: Sequence[str], frame: Path, lines: Sequence[range]) -> dict[str, np.ndarray]:
        """What the frame holds needs no case."""
        stored, found = self.stored_names(frame), {}
        with stored_file(frame, "frame") as file:
            for name in names:
                if name in stored:
                    found[name] = take(file[name], lines)
                elif name in self.components:
                    found[name] = take(file["state"], lines)[..., self.components.index(name)]
        if others := [name for name in names if name not in found]:
            if not self.catalogue:
                raise InputError(f"computing {others[0]!r} needs the run's case, but {self.why_no_case}")
            patch = self.patch(frame, lines)
            found |= {name: patch[self.catalogue.known(name)] for name in others}
        return {name: found[name] for name in names}
