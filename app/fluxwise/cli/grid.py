"""`fluxwise grid`: what a grid consists of, and how good its cells are."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..case import load_case
from ..case.bodies import key_for_body
from ..case.file_kinds import boundary_for
from ..foundation.errors import InputError
from ..foundation.topology import Join, Nodes, Patch, Topology
from ..grid_files import open_nodes
from ..grid_files.quality import MEASURES, Quality, quality_of
from ..grid_files.stored import spell
from ..grid_files.survey import survey_of
from ..laws import NavierStokes
from ..plots.grid import draw_grid

MOST_ROWS = 60  # of a list, unless all are asked for


def show_grid(file: str, map_file: str | None, out: str | None, lists_all: bool) -> None:
    """Print and draw the grid of a file, a case or an aerofoil. A grid that cannot run is shown, and then refused."""
    path, refusal, notes = Path(file), None, list[str]()
    nodes: Nodes | None
    is_case = path.suffix.lower() == ".toml"
    if is_case or key_for_body(file) == "grid.aerofoil":
        source = path if is_case else {"problem.name": "external-flow", "grid.aerofoil": file}
        case = load_case(source, {"grid.map": map_file} if map_file else {})
        nodes, topology, warnings = case.node_file, case.topology, list(case.warnings)
        kinds = [" and ".join(part.kind for part in boundary.parts()) for boundary in case.patch_boundaries]
        if nodes is None or topology.dimensions == 1:
            raise InputError(f"{file} has no 2D or 3D grid.file or grid.aerofoil. Draw its run with `plot --grid`")
    else:
        nodes = open_nodes(path)
        survey = survey_of(nodes, Path(map_file) if map_file else None)
        topology, warnings, kinds = survey.topology, [], list(map(_default_kind, survey.topology.patches))
        try:
            warnings = survey.doubts(is_meant=lambda window: False, is_periodic=lambda patch: False)
        except InputError as error:
            refusal = error
        if nodes.plane:
            notes.append(f"The span is {'xyz'[nodes.plane.span]}. Sides, indices and positions are those of the plane.")
        if survey.found:
            notes.append(f"{len(survey.found)} of the joins were found by matching nodes.")
        if not map_file and (beside := path.with_name(path.name.removesuffix(".gz")).with_suffix(".nmf")).is_file():
            notes.append(f"A map lies beside it, and is not used. Add --map {beside}")
    quality = quality_of(nodes, topology.cells)
    print(f"{file}: a {topology.dimensions}D grid of {topology.total_cells:,} cells", *notes, sep="\n")
    for heading, rows in _sections(topology, kinds, quality):
        print(f"\n{heading}", *(f"  {row}" for row in rows[: None if lists_all else MOST_ROWS]), sep="\n")
        if len(rows) > MOST_ROWS and not lists_all:
            print(f"  and {len(rows) - MOST_ROWS} more, which --all lists")
    for warning in warnings:
        print(f"\nwarning: {warning}")
    name = f"{path.stem}-grid.png"
    picture = Path(out) if out and out.lower().endswith(".png") else Path(out or ".", name)
    print(f"\npicture: {draw_grid(nodes, topology, quality.worst, path.name, picture)}", flush=True)
    if refusal:
        raise refusal
    if quality.folded:
        raise InputError(
            f"the grid has {quality.folded} folded or flat cell(s), first in {quality.first_folded}. Mend it there"
        )


def _default_kind(patch: Patch) -> str:
    return boundary_for(patch.kind, NavierStokes()) or "none yet"


def _join_row(join: Join) -> str:
    steps = ", ".join(f"{'-' * (sign < 0)}{'ijk'[axis]}" for axis, sign in zip(join.axes, join.signs, strict=True))
    is_periodic = join.shift is None or any(join.shift)
    shift = f" by ({', '.join(f'{x:.6g}' for x in join.shift)})" if join.shift else ""
    turn = f"{', '.join('ijk'[: len(join.axes)])} go on as {steps}"
    return f"{join.first}  to  {join.second}; {turn}" + (f"; periodic{shift}" if is_periodic else "")


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _sections(topology: Topology, kinds: Sequence[str], quality: Quality) -> Iterator[tuple[str, list[str]]]:
    blocks = [
        (f"block {at}", f"{spell(size)} cells", f"{math.prod(size):,}") for at, size in enumerate(topology.cells, 1)
    ]
    yield f"blocks: {len(blocks)}", _aligned(blocks)
    yield f"joins: {len(topology.joins)}", list(map(_join_row, topology.joins))
    patches = [
        (" or ".join(dict.fromkeys([patch.name, *patch.aliases])), patch.kind or "-", kind, str(patch.window))
        for patch, kind in zip(topology.patches, kinds, strict=True)
    ]
    yield (
        f"patches: {len(patches)}",
        _aligned([("name", "in the file", "boundary", "place"), *patches] if patches else []),
    )
    worst = [(name, f"{cell.value:.4g}", MEASURES[name], str(cell)) for name, cell in quality.worst.items()]
    yield "worst cells", _aligned([*worst, ("folded", str(quality.folded), "cells", str(quality.first_folded or ""))])
