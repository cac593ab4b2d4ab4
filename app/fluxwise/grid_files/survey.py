"""Work out how a grid's blocks meet: take what its file or map declares, and match the nodes of the other faces."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from ..foundation.errors import InputError
from ..foundation.sharing import spread
from ..foundation.topology import Join, Nodes, Patch, Topology, Window
from . import matching
from .declared import ONLY_MATCHING, Declared
from .faces import along_side, rectangles, window_over
from .neutral_map import read_map
from .node_file import NodeFile, reading
from .seams import Misfit, inspect

ROUNDINGS = 10  # of the largest coordinate's last digit, within which two nodes may be the same
LEAST_PRECISION = 1e-13  # a generator's own arithmetic rounds, even if its file does not
FREE, JOINED, NAMED = range(3)


def side_patch(window: Window, blocks: int) -> Patch:
    """A patch that its file does not name is called after its side."""
    return Patch((f"block_{window.block + 1}_" if blocks > 1 else "") + window.side_name, window)


class Survey:
    """`found` are the joins that only the nodes tell of. `unnamed` are the windows that are in no join or named patch.

    Every rank must make the same calls, since the ranks share the reading.
    """

    def __init__(self, nodes: Nodes, cells: Sequence[tuple[int, ...]], declared: Declared) -> None:
        self.cells, self.named, self._nodes = tuple(cells), declared.patches, nodes
        sides = [
            Window.whole_side(block, size, axis, side)
            for block, size in enumerate(cells)
            for axis, side in itertools.product(range(len(size)), (0, 1))
        ]
        self._uses = {side: np.full([side.stop[at] for at in along_side(side)], FREE, np.int8) for side in sides}
        ends = [[np.array([0, count]) for count in size] for size in cells]
        self._corners = spread(lambda block: nodes.read(ends[block], block), range(len(cells)), True)
        self._rounding = ROUNDINGS * max(nodes.precision, LEAST_PRECISION) * float(np.abs(self._corners).max())
        self._joins = self._declared_joins(declared.joins)
        for patch in self.named:
            self._take(patch.window, NAMED)
        found = self._whole_sides() + self._parts_of_sides() if len(cells[0]) > 1 else []
        self._joins += found
        self.found, self.unnamed = found, self._free_windows()

    @property
    def topology(self) -> Topology:
        patches = [*self.named, *(side_patch(window, len(self.cells)) for window in self.unnamed)]
        return Topology(self.cells, tuple(self._joins), tuple(patches))

    def part(self, joins: Iterable[Join]) -> None:
        """Undo some of the joins that were found, as for the two sides of a thin wall."""
        parted = set(joins)
        for join in parted:
            self._use_of(join.first)[...] = self._use_of(join.second)[...] = FREE
        self._joins = [join for join in self._joins if join not in parted]
        self.found, self.unnamed = [join for join in self.found if join not in parted], self._free_windows()

    def join_periodic(self, windows: Sequence[Window]) -> Window | None:
        """Join these patches to one another by translation. Returns a face that has no partner, if there is one."""
        joins, left = matching.shifted_copies(windows, matching.read_faces(self._nodes, windows), self._rounding)
        if len(left):
            return window_over(windows[left.window[0]], left.place[0], left.place[0] + 1)
        self._joins += self._checked(joins)
        periodic = set(windows)
        self.named = [patch for patch in self.named if patch.window not in periodic]
        self.unnamed = [window for window in self.unnamed if window not in periodic]
        return None

    def doubts(self, is_meant: Callable[[Window], bool], is_periodic: Callable[[Patch], bool]) -> list[str]:
        """Warnings of boundaries that lie on each other. Between blocks, they are refused unless both are meant."""
        windows = [patch.window for patch in self.topology.patches if not (patch.kind or is_periodic(patch))]
        touching = lying_on_each_other(self._nodes, windows)
        for first, second in touching:
            if len(self.cells) > 1 and not (is_meant(first) and is_meant(second)):
                raise InputError(
                    f"{first} lies on {second}, but their nodes do not match, so this is a sliding or unmatched "
                    f"interface. {ONLY_MATCHING}. If it is a thin wall, give both sides a boundary under "
                    "[boundary.block_N]"
                )
        if windows:
            self._refuse_separate_parts(touching)
        # A wake cut whose nodes just miss each other may be a small part of the side that holds the body too.
        touching = touching or lying_on_each_other(self._nodes, windows, 0.0, matching.HAIRLINE)
        return [touching_warning(*pair) for pair in touching[:1]]

    def _refuse_separate_parts(self, touching: Sequence[tuple[Window, Window]]) -> None:
        linked = [*touching, *((join.first, join.second) for join in self._joins)]
        pairs = np.array([(first.block, second.block) for first, second in linked], int).reshape(-1, 2)
        links = coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(self.cells),) * 2)
        for block in np.flatnonzero(connected_components(links, directed=False)[1])[:1]:
            raise InputError(
                f"no chain of joins links block {block + 1} to block 1, so the grid is overset, or has a sliding or "
                f"unmatched interface. {ONLY_MATCHING}"
            )

    def _use_of(self, window: Window) -> np.ndarray:
        side = Window.whole_side(window.block, self.cells[window.block], window.axis, window.side)
        return self._uses[side][tuple(slice(window.start[at], window.stop[at]) for at in along_side(window))]

    def _take(self, window: Window, use: int) -> None:
        for place in np.argwhere(self._use_of(window) != FREE)[:1]:
            start = place + [window.start[at] for at in along_side(window)]
            face = window_over(window, start, start + 1)
            raise InputError(f"two patches or joins claim the face at {face}. Correct their ranges")
        self._use_of(window)[...] = use

    def _free_windows(self) -> list[Window]:
        windows: list[Window] = []
        for side, uses in self._uses.items():
            if not uses.any():
                windows.append(side)
            elif not uses.all():
                windows += sorted(rectangles(side, np.argwhere(uses == FREE)))
        return windows

    def _inspected(self, joins: Sequence[Join], is_declared: bool) -> list[Join | Misfit]:
        return spread(lambda join: inspect(self._nodes, join, self._rounding, is_declared), joins, True)

    def _checked(self, joins: Sequence[Join]) -> list[Join]:
        measured = []
        for join, result in zip(joins, self._inspected(joins, True), strict=True):
            if isinstance(result, Misfit):
                cause = "the blocks overlap" if result.is_overlap else f"their nodes are {result.gap:.3g} apart"
                raise InputError(
                    f"{join.first} is to be joined to {join.second}, but {cause} at {result.face}. Either the join "
                    f"does not fit this grid, or it is an unmatched interface. {ONLY_MATCHING}"
                )
            measured.append(result)
        return measured

    def _declared_joins(self, joins: Sequence[Join]) -> list[Join]:
        distinct = []
        for join in map(_one_half, joins):
            if not (self._use_of(join.first).all() and self._use_of(join.second).all()):  # else it is listed twice
                self._take(join.first, JOINED)
                self._take(join.second, JOINED)
                distinct.append(join)
        return self._checked(distinct)

    def _whole_sides(self) -> list[Join]:
        """Most sides of a grid of many blocks are joined whole. Their corners find them, and no rank holds them all."""
        sides = [side for side, uses in self._uses.items() if not uses.any()]
        if not sides:
            return []
        corners = [np.moveaxis(self._corners[side.block].T, 0, -1).take(side.side, side.axis) for side in sides]
        corners_by_side = np.reshape(corners, (len(sides), -1, len(self.cells[0])))
        candidates = list(matching.candidates_for_whole_sides(sides, corners_by_side, self._rounding))
        joins = []
        for join in self._inspected(candidates, False):
            if isinstance(join, Join) and not (self._uses[join.first].any() or self._uses[join.second].any()):
                self._uses[join.first][...] = self._uses[join.second][...] = JOINED
                joins.append(join)
        return joins

    def _parts_of_sides(self) -> list[Join]:
        if not (windows := self._free_windows()) or not len(faces := matching.read_faces(self._nodes, windows)):
            return []
        joins = matching.coinciding(windows, faces, self._rounding)
        for join in joins:
            self._take(join.first, JOINED)
            self._take(join.second, JOINED)
        return self._checked(joins)


def survey_of(file: NodeFile, map_file: Path | None = None) -> Survey:
    """A map takes the place of whatever the file itself declares."""
    declared = read_map(map_file, file.shapes, file.dropped) if map_file else file.declared
    with reading(f"{file.path}, with the map {map_file}" if map_file else file.path):
        return Survey(file, [tuple(count - 1 for count in shape) for shape in file.shapes], declared)


def touching_warning(first: Window, second: Window) -> str:
    other = "itself" if first == second else second
    return (
        f"The boundary on {first} lies on {other}, and the two are not joined. If the flow should cross there, as it "
        "does a C-grid's wake cut, the result is wrong. Give a grid file whose nodes coincide there, or a grid.map "
        "that says which faces are joined and which are walls."
    )


def _one_half(join: Join) -> Join:
    """A window that folds onto itself, as at a wing's tip, is one half joined to the other."""
    window = join.first
    folds = [at for at in along_side(window) if join.axes[at] == at and join.signs[at] < 0]
    if window != join.second or not folds:
        return join
    at = folds[0]
    middle = (window.start[at] + window.stop[at]) // 2
    first = replace(window, stop=(*window.stop[:at], middle, *window.stop[at + 1 :]))
    return replace(
        join, first=first, second=replace(window, start=(*window.start[:at], middle, *window.start[at + 1 :]))
    )


def lying_on_each_other(
    nodes: Nodes, windows: Sequence[Window], share: float = 0.5, gap: float = matching.NEARLY_TOUCHING
) -> list[tuple[Window, Window]]:
    """Each window of which more than this share of the faces lie on others, with the window that the first lies on."""
    if not windows or len(windows[0].start) == 1 or not len(faces := matching.read_faces(nodes, windows)):
        return []
    behind = matching.lying_on_others(faces, gap)
    touching = np.flatnonzero(behind >= 0)
    numbers, firsts, counts = np.unique(faces.window[touching], return_index=True, return_counts=True)
    return [
        (windows[number], windows[faces.window[behind[touching[first]]]])
        for number, first, count in zip(numbers, firsts, counts, strict=True)
        if count > share * windows[number].faces
    ]
