"""Which boundary each patch gets, from the [boundary] table, the grid's file and the problem's own boundaries."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, NoReturn

from ..boundaries import Boundary, Segments
from ..foundation.errors import InputError, suggest
from ..foundation.names import patch_name
from ..foundation.topology import SIDE_NAMES, Patch, Window
from ..laws.base import AXES
from ..problems import Problem
from .boundary_values import BoundaryReader
from .file_kinds import ISOTHERMAL, boundary_for, completed_by_stream
from .layers import Layers

SIDES = ("low", "high")


def side_name(axis: int, side: int) -> str:
    return f"{AXES[axis]}_{SIDES[side]}"


def segment_fault(segments: Segments, low: float, high: float) -> str | None:
    """What is wrong with them on a side whose faces' centres run from low to high."""
    ends, extent = segments.ends, f"its faces lie from {AXES[segments.along]} = {low:.6g} to {high:.6g}"
    if len(ends) == len(segments.kinds) and ends[-1] <= high:
        return f"leaves a gap beyond {ends[-1]:g}: {extent}. Leave `until` out of the last segment"
    if len(segments.kinds) > 1 and not (low < ends[0] and ends[len(segments.kinds) - 2] <= high):
        return f"has a segment outside the side: {extent}. Move its `until` there, or choose the axis with `along`"
    return None


class Entry(NamedTuple):
    """A key of the [boundary] table, and the settings in which it stands."""

    layers: Layers
    key: str

    def reject(self, complaint: str) -> NoReturn:
        self.layers.reject(self.key, complaint)


def _by_name(layers: Layers) -> dict[str, Entry]:
    """Keys are compared as patches' names are, so that "Wing Upper" finds wing_upper."""
    return {patch_name(key): Entry(layers, f"boundary.{key}") for key in layers.keys_of("boundary")}


def _names(patch: Patch) -> list[str]:
    return [*patch.aliases, patch.name, *([patch_name(patch.kind)] if patch.kind else [])]


class BoundaryTable:
    """A patch's name wins over its file's kind, that over its side, that over its axis, and that over `all`.

    Within each of those three groups (names, the kind, and the rest), the case's keys win over the problem's.
    """

    def __init__(self, problem: Problem, layers: Layers, blocks: int, named: Sequence[Patch], is_curved: bool) -> None:
        self._problem, self._blocks, self._is_curved = problem, blocks, is_curved
        self._named = {patch.window for patch in named}
        own = problem.boundaries if isinstance(problem.boundaries, Mapping) else {"all": problem.boundaries}
        self._stack = [_by_name(layers), _by_name(Layers().add({"boundary": own}, "the problem's boundaries"))]
        self._used: set[Entry] = set()
        self._refuse_unknown_keys(named)

    def _refuse_unknown_keys(self, named: Sequence[Patch]) -> None:
        dimensions = len(self._problem.domain)
        sides = ["all", *AXES[:dimensions], *(name for pair in SIDE_NAMES[:dimensions] for name in pair)]
        names = dict.fromkeys(name for patch in named for name in _names(patch))
        known = {*sides, *names, *(f"block_{block + 1}_{side}" for block in range(self._blocks) for side in sides)}
        for name, entry in (item for entries in self._stack for item in entries.items() if item[0] not in known):
            advice = suggest(name, [*sides, *list(dict.fromkeys(patch.name for patch in named))[:40]])
            if name.startswith("block_"):
                advice = f"The grid has {self._blocks} block(s), counted from 1, and each takes {', '.join(sides)}"
            entry.reject(f"is not a known key. {advice}")

    def _side_keys(self, window: Window) -> list[str]:
        sides = [window.side_name, AXES[window.axis], "all"]
        return [*(f"block_{window.block + 1}_{side}" for side in sides), *sides]

    def _first(self, names: Sequence[str]) -> Entry | None:
        return next((entries[name] for entries in self._stack for name in names if name in entries), None)

    def entry(self, patch: Patch) -> Entry | None:
        if patch.window in self._named:
            if entry := self._first(_names(patch)):
                return entry
            if kind := boundary_for(patch.kind, self._problem.law):
                source = f"the grid marks {patch.window} as {patch.kind}"
                entry = Entry(Layers().add({f"boundary.{patch.name}": kind}, source), f"boundary.{patch.name}")
                if patch.kind == ISOTHERMAL and kind == "no-slip":
                    entry.reject('needs its temperature. Set it to { kind = "no-slip", temperature = ... }')
                return entry
        return self._first(self._side_keys(patch.window))

    def singles_out(self, side: Window) -> bool:
        """Whether a key gives this side of this very block a boundary, rather than every block's or every side."""
        keys = self._side_keys(side)
        entry = self._first(keys)
        if entry is None or entry != self._first(keys[:2] + keys[3:5] * (self._blocks == 1)):
            return False
        return not self._read(entry, side).is_periodic

    def boundary(self, patch: Patch) -> Boundary:
        """A side that nothing mentions is periodic, unless the problem is a stream past a body."""
        if not (entry := self.entry(patch)):
            if self._problem.stream is not None:
                self.refuse_missing(patch)
            entry = Entry(Layers().add({"boundary.all": "periodic"}, "the defaults"), "boundary.all")
        self._used.add(entry)
        return self._read(entry, patch.window)

    def is_periodic(self, patch: Patch) -> bool:
        """Among several blocks, a side that nothing mentions is more likely a mistake."""
        return self.boundary(patch).is_periodic if self.entry(patch) or self._blocks == 1 else False

    def refuse_missing(self, patch: Patch) -> NoReturn:
        window = patch.window
        key = (
            patch.name
            if window in self._named
            else (f"block_{window.block + 1}." if self._blocks > 1 else "") + window.side_name
        )
        marked = f" The grid marks them as {patch.kind}, which is not a known kind." if patch.kind else ""
        raise InputError(
            f"the faces of {window} have no boundary, and meet no other faces.{marked} Set boundary.{key} or "
            "boundary.all, or name a map of the grid in grid.map"
        )

    def _read(self, entry: Entry, window: Window) -> Boundary:
        problem, axis = self._problem, window.axis
        reader = BoundaryReader(problem.law, len(problem.domain), axis, window.side, self._is_curved)
        boundary: Boundary = entry.layers.read(entry.key, lambda value: reader(completed_by_stream(value, problem)))
        if isinstance(boundary, Segments) and not self._is_curved:
            if boundary.along == axis:
                entry.reject(f"does not extend along {AXES[axis]}. Choose another `along`")
            low, high = problem.domain[boundary.along]
            if fault := segment_fault(boundary, low, high - 1e-9 * (high - low)):
                entry.reject(fault)
        return boundary

    def idle_keys(self) -> list[str]:
        """The case's keys that no patch has taken, leaving out `all` and those that only say `periodic`."""
        return [
            entry.key
            for name, entry in self._stack[0].items()
            if entry not in self._used
            and name != "all"
            and "periodic" not in str(entry.layers.values[entry.key]).lower()
        ]
