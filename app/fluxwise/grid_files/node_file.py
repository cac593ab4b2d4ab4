"""Recognise a grid file, fit it to the problem's dimensions, and hand out its nodes."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import numpy as np

from ..foundation.errors import InputError
from . import arrays, plot3d_binary, plot3d_text
from .stored import Field, StoredGrid, spell
from .text import encoding_of

ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


class NodeFile:
    """A checked grid file. `shape` counts nodes, x first, and `precision` is the stored numbers' relative rounding."""

    def __init__(self, path: Path, grid: StoredGrid, dimensions: int) -> None:
        self.path = path
        self.precision = grid.precision
        self.shape = _shape_for(grid, dimensions)
        self._stored_shape = grid.shape
        self._coordinates = grid.coordinates if len(grid.coordinates) == dimensions else _in_plane(grid)
        self._version = _version_of(path)

    def read(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        """The nodes on the product of `indices`, which come x first, as an array [k, j, i, coordinate]."""
        axes = [np.asarray(axis, dtype=np.int64) for axis in indices]
        if any(np.any((axis < 0) | (axis >= count)) for axis, count in zip(axes, self.shape, strict=True)):
            raise IndexError(f"an index lies outside the {spell(self.shape)} nodes of {self.path}")
        nodes = np.empty([*map(len, axes[::-1]), len(axes)])
        if not nodes.size:
            return nodes
        distinct, places = zip(*(np.unique(axis, return_inverse=True) for axis in axes[::-1]), strict=True)
        unused = iter(distinct)
        stored = [next(unused) if count > 1 else np.zeros(1, np.int64) for count in self._stored_shape[::-1]]
        with _reading(self.path):
            if _version_of(self.path) != self._version:
                raise InputError("it changed while it was being read. Start again when it is complete")
            for number, field in enumerate(self._coordinates):
                nodes[..., number] = field.take(stored).reshape([*map(len, distinct)])[np.ix_(*places)]
            if not (finite := np.isfinite(nodes)).all():
                place = np.unravel_index(finite.argmin(), nodes.shape)[:-1]
                node = ", ".join(f"{name} = {axis[n]}" for name, axis, n in zip("ijk", axes, place[::-1], strict=False))
                raise InputError(
                    f"node {node} (counted from 0) is at {nodes[place].tolist()}, which is not finite. "
                    "Generate the grid again"
                )
        return nodes


def open_nodes(path: str | os.PathLike[str], dimensions: int) -> NodeFile:
    """Check a grid file for a problem in so many dimensions. Its content tells the format, not its name."""
    path = Path(path)
    with _reading(path):
        return NodeFile(path, _recognise(path, dimensions), dimensions)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Put the file's name before every refusal."""
    try:
        with np.errstate(all="ignore"):  # numbers that are not finite get a message, not a warning
            yield
    except InputError as error:
        raise InputError(f"grid file {path}: {error}") from error
    except OSError as error:
        raise InputError(f"grid file {path}: {error.strerror or error}. Check its name and permissions") from error


def _version_of(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _recognise(path: Path, dimensions: int) -> StoredGrid:
    if path.exists() and not path.is_file():
        raise InputError("it is a folder, a pipe or a device. Name an ordinary file")
    with path.open("rb") as file:
        head = file.read(64)
    if not head:
        raise InputError("it is empty. Export or copy it again")
    if head.startswith(b"\x93NUMPY"):
        return arrays.open_npy(path, dimensions)
    if head.startswith(ARCHIVES):
        raise InputError("it is compressed, or an archive such as .npz. Unpack it, or save one array with numpy.save")
    if h5py.is_hdf5(path):
        return arrays.open_hdf5(path, dimensions)
    if dimensions == 1:
        raise InputError("it is neither .npy nor HDF5, and Plot3D has no 1D form. Save the nodes with numpy.save")
    encoding = encoding_of(head)
    return plot3d_text.open_grid(path, encoding) if encoding else plot3d_binary.open_grid(path)


def _shape_for(grid: StoredGrid, dimensions: int) -> tuple[int, ...]:
    """The node counts without the index range of a single plane."""
    shape = tuple(count for count in grid.shape if count > 1)
    if len(shape) != dimensions:
        cure = "Export a single plane" if (len(shape), dimensions) == (3, 2) else f"Export a {dimensions}D grid"
        raise InputError(
            f"its {spell(grid.shape)} nodes make a {len(shape)}D grid, but the problem is {dimensions}D. "
            f"{cure}, with at least two nodes each way"
        )
    if len(grid.coordinates) != dimensions and (len(grid.coordinates), dimensions) != (3, 2):
        raise InputError(
            f"its nodes have {len(grid.coordinates)} coordinate(s), but the problem is {dimensions}D. "
            f"Store {', '.join('xyz'[:dimensions])}"
        )
    return shape


def _in_plane(grid: StoredGrid) -> list[Field]:
    """The two coordinates that vary, of three."""
    flat = [_is_constant(field) for field in grid.coordinates]
    if not any(flat):  # a plane that was rotated into place is flat only up to rounding
        ranges = np.array([_range_of(field) for field in grid.coordinates])
        for name, ends in zip("xyz", ranges, strict=True):
            if not np.isfinite(ends).all():
                raise InputError(f"its {name} is not finite at some node. Generate the grid again")
        flat = list(ranges[:, 1] - ranges[:, 0] <= 4 * min(grid.precision, 1e-6) * np.abs(ranges).max())
    if sum(flat) != 1:
        raise InputError(
            f"its nodes have three coordinates, of which {sum(flat) or 'none'} are constant, "
            "so the plane of the 2D problem is not clear. Export a grid with x and y varying and z constant"
        )
    return [field for field, constant in zip(grid.coordinates, flat, strict=True) if not constant]


def _is_constant(field: Field) -> bool:
    first = None
    for values in field.scan():
        first = values.flat[0] if first is None else first
        if (values != first).any():
            return False
    return bool(np.isfinite(first))


def _range_of(field: Field) -> tuple[float, float]:
    ends = np.array([(values.min(), values.max()) for values in field.scan()], dtype=float)
    return ends.min(), ends.max()
