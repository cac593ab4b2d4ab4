"""Each component of a frame's state as a dataset of its own, which is all that ParaView's readers can follow.

These are HDF5's virtual datasets, so they take no room.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..foundation.formats import FORMAT_VERSION, draft_of, publish, writing
from ..foundation.hdf5 import open_hdf5
from .folder import views_beside

GROUP = "views"
LIBRARY_VERSION = ("v108", "v110")  # only the views themselves need the later one


def add_views(file: Any, shape: tuple[int, ...], source: str = ".") -> None:
    """Of the state in the file `source`, where "." is this one."""
    state, group = h5py.VirtualSource(source, "state", shape, dtype="f8"), file.create_group(GROUP)
    for component in range(shape[-1]):
        layout = h5py.VirtualLayout(shape[:-1], dtype="f8")
        layout[...] = state[..., component]
        group.create_virtual_dataset(str(component), layout, fillvalue=np.nan)


def write_views_beside(frame: Path, shape: tuple[int, ...]) -> Path:
    """For a frame of format 1, which has none and is left as it is."""
    path = views_beside(frame)
    with writing(path):
        path.parent.mkdir(exist_ok=True)
        with open_hdf5(draft_of(path), "w", libver=LIBRARY_VERSION) as file:
            file.attrs["format_version"] = FORMAT_VERSION
            add_views(file, shape, f"../{frame.name}")
        publish(path)
    return path
