"""Open HDF5 files without locks, and tell a damaged file from one that merely cannot be read here."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import InputError
from .formats import NewerFormatError, check_version


class DamagedError(InputError):
    """The file's content cannot be trusted."""


def open_hdf5(path: Path, mode: str = "r", **options: Any) -> Any:
    """Many shared file systems have no locks. We need none, since a file gets its name only when it is complete."""
    import h5py  # not before MPI has started, as that decides which build Debian loads

    try:
        return h5py.File(path, mode, locking=False, **options)
    except (OSError, ValueError) as error:
        # An HDF5 that lacks the option, or a file that this process has open already.
        if "locking" not in str(error):
            raise
    return h5py.File(path, mode, **options)


@contextlib.contextmanager
def stored_file(path: Path, kind: str) -> Iterator[Any]:
    """Read a frame or a checkpoint. What the operating system refuses is no damage, and raises a plain InputError."""
    try:
        with open_hdf5(path) as file:
            check_version(file.attrs["format_version"], path)
            yield file
    except NewerFormatError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno:
            cure = "Set HDF5_USE_FILE_LOCKING=FALSE" if "to lock" in str(error) else "Mend that"
            raise InputError(
                f"cannot read the {kind} {path}: {os.strerror(error.errno)}. {cure}, then try again"
            ) from None
        raise DamagedError(f"the {kind} {path} is damaged ({error})") from None
