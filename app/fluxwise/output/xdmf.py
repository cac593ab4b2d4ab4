"""The XDMF index through which ParaView and VisIt read the frames."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

from ..case import Case
from ..foundation.formats import FORMAT_VERSION, write_text, writing

OPENING = f"""<?xml version="1.0" encoding="utf-8"?>
<Xdmf Version="2.0">
<Information Name="format_version" Value="{FORMAT_VERSION}"/>
<Domain>
<Grid Name="frames" GridType="Collection" CollectionType="Temporal">
"""
CLOSING = "</Grid>\n</Domain>\n</Xdmf>\n"


def _words(values: Iterable[object]) -> str:
    return " ".join(map(str, values))


class FrameIndex:
    """A new frame overwrites only the closing tags, so its cost does not grow with the frames before it."""

    def __init__(self, path: Path, case: Case, frames: Iterable[tuple[Path, float]]) -> None:
        self._path, self._case = path, case
        write_text(path, OPENING + "".join(self._entry(*frame) for frame in frames) + CLOSING)

    def add(self, frame: Path, time: float) -> None:
        with writing(self._path), self._path.open("r+b", buffering=0) as file:
            end = file.seek(-len(CLOSING), 2)
            rest = (self._entry(frame, time) + CLOSING).encode()
            try:
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with contextlib.suppress(OSError):
                    file.seek(end)
                    file.write(CLOSING.encode())
                    file.truncate()
                raise

    def _entry(self, frame: Path, time: float) -> str:
        # Always a 3D mesh, one cell thick along missing axes: readers disagree on where a 2D mesh's axes point.
        case = self._case
        missing = 3 - len(case.grid.cells)
        shape, names = case.grid.cells[::-1], case.problem.law.components
        origin = [0.0] * missing + [low for low, _ in case.problem.domain[::-1]]
        spacing = [min(case.spacing)] * missing + list(case.spacing[::-1])
        padded = [1] * missing + list(shape)
        lines = [
            f'<Grid Name="{frame.stem}" GridType="Uniform"><Time Value="{time!r}"/>',
            f' <Topology TopologyType="3DCoRectMesh" Dimensions="{_words(size + 1 for size in padded)}"/>',
            ' <Geometry GeometryType="ORIGIN_DXDYDZ">',
            *(f'  <DataItem Dimensions="3" Precision="8">{_words(values)}</DataItem>' for values in (origin, spacing)),
            " </Geometry>",
        ]
        for component, name in enumerate(names):
            slab = _words([*[0] * len(shape), component, *[1] * (len(shape) + 1), *shape, 1])
            printable = re.sub(r"[\x00-\x1f]", " ", name)
            lines += [
                f' <Attribute Name={quoteattr(printable)} AttributeType="Scalar" Center="Cell">',
                f'  <DataItem ItemType="HyperSlab" Dimensions="{_words(padded)}" Precision="8">',
                f'   <DataItem Dimensions="3 {len(shape) + 1}" NumberType="Int">{slab}</DataItem>',
                f'   <DataItem Dimensions="{_words([*shape, len(names)])}" Precision="8" Format="HDF">'
                f"{frame.parent.name}/{frame.name}:/state</DataItem>",
                "  </DataItem>",
                " </Attribute>",
            ]
        return "\n".join([*lines, "</Grid>\n"])
