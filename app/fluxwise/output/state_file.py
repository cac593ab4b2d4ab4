"""A state in an HDF5 file, written and read without any rank holding all of it."""

from __future__ import annotations

import errno
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..foundation.formats import FORMAT_VERSION, draft_of, publish, writing
from ..foundation.hdf5 import open_hdf5
from ..parallel.runtime import MPI, event, on_first_rank, together
from ..space.grid import Grid
from . import views

HEADROOM = 2**15  # bytes, for HDF5's own structures
VIEW_BYTES = 2**9
LIBRARY_VERSION = ("v108", "v108")  # the oldest layout that has checksums on its structures


def is_parallel() -> bool:
    return bool(h5py.get_config().mpi) and not os.environ.get("FLUXWISE_SERIAL_HDF5")


def _prove_room(path: Path, size: int) -> None:
    """HDF5 may crash or hang when the disk fills under it, so find that out first."""
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        try:
            with draft_of(path).open("wb") as file:
                if hasattr(os, "posix_fallocate"):
                    os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                raise
        finally:
            draft_of(path).unlink(missing_ok=True)


def _create(path: Path, grid: Grid, attributes: Mapping[str, Any], texts: Mapping[str, bytes], **driver: Any) -> Any:
    file = open_hdf5(draft_of(path), "w", libver=LIBRARY_VERSION, **driver)
    file.attrs.update({"format_version": FORMAT_VERSION, **attributes})
    for name, text in texts.items():
        file[name] = np.frombuffer(text, dtype=np.uint8)
    file.create_dataset("state", (*grid.cells[::-1], grid.components), dtype="f8")
    return file


def _write_collectively(path: Path, grid: Grid, cells: np.ndarray, *contents: Any) -> None:
    with together(grid.comm), writing(path), _create(path, grid, *contents, driver="mpio", comm=grid.comm) as file:
        dataset = file["state"]
        with dataset.collective:
            dataset[grid.region] = cells


def _write_piece_by_piece(path: Path, grid: Grid, cells: np.ndarray, *contents: Any) -> None:
    comm = grid.comm
    regions, senders = comm.gather(grid.region), iter(range(1, comm.size))

    def receive(rank: int) -> np.ndarray:
        piece = np.empty((*(part.stop - part.start for part in regions[rank]), grid.components))
        comm.send(None, rank)  # one at a time, or MPI would buffer the whole grid here
        comm.Recv(piece, rank)
        return piece

    with together(comm):
        if comm.rank:
            comm.recv(source=0)
            comm.Send(cells, 0)
            return
        try:
            with writing(path), _create(path, grid, *contents) as file:
                file["state"][grid.region] = cells
                for rank in senders:
                    file["state"][regions[rank]] = receive(rank)
        finally:
            for rank in senders:  # after a failure, so that none waits for ever
                receive(rank)


def write_state(
    path: Path,
    grid: Grid,
    cells: np.ndarray,
    attributes: Mapping[str, Any],
    texts: Mapping[str, bytes],
    with_views: bool = False,
) -> None:
    """The file appears under its name only when it is complete."""

    def finish() -> None:
        with writing(path):
            if with_views:  # by one rank, since parallel HDF5 has no virtual datasets
                with open_hdf5(draft_of(path), "r+", libver=views.LIBRARY_VERSION) as file:
                    views.add_views(file, file["state"].shape)
            publish(path)

    size = 8 * grid.components * int(np.prod(grid.cells)) + sum(map(len, texts.values())) + HEADROOM
    size += VIEW_BYTES * grid.components * with_views
    with event("FluxwiseOutput"):
        on_first_rank(grid.comm, lambda: _prove_room(path, size))
        write = _write_collectively if grid.comm.size > 1 and is_parallel() else _write_piece_by_piece
        write(path, grid, cells, attributes, texts)
        on_first_rank(grid.comm, finish)


def checksum(grid: Grid, cells: np.ndarray) -> int:
    """Of every value and its place in the grid. It is a sum, so it does not depend on how the ranks share the grid."""
    shape = (*grid.cells[::-1], grid.components)
    lines = [np.arange(part.start, part.stop) for part in (*grid.region, slice(0, grid.components))]
    total = np.zeros(1, dtype=np.uint64)
    for piece in grid.slices():
        places = sum(
            line * int(np.prod(shape[axis + 1 :])) for axis, line in enumerate(np.ix_(lines[0][piece], *lines[1:]))
        )
        bits = cells[piece].view(np.uint64)
        mixed = (bits ^ (bits >> np.uint64(31))) * (2 * np.asarray(places) + 1).view(np.uint64)
        total += (mixed ^ (mixed >> np.uint64(29))).sum(dtype=np.uint64)
    grid.comm.Allreduce(MPI.IN_PLACE, total)
    return int(total[0])
