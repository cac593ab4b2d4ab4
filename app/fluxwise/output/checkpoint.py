"""Checkpoints: a state with all that is needed to go on from it, and checksums that expose damage."""

from __future__ import annotations

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from ..foundation.errors import InputError
from ..foundation.formats import NewerFormatError, check_version
from ..parallel.runtime import on_first_rank, together
from ..stepping.progress import Progress
from ..stepping.simulation import Simulation
from .folder import RunFolder
from .state_file import checksum, write_state

KEPT = 2


class DamagedError(InputError):
    """The checkpoint cannot be trusted, but the one before it may."""


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    record: dict[str, Any]


def write_checkpoint(folder: RunFolder, simulation: Simulation, table_sizes: dict[str, int]) -> None:
    case, grid, progress = simulation.case, simulation.space.grid, simulation.progress
    record = {
        "name": case.name,
        "case": {**case.given, **{f"petsc.{name}": value for name, value in case.petsc.items()}},
        "physics": simulation.physics,
        "progress": progress.as_plain(),
        "table_sizes": table_sizes,
        "state_checksum": checksum(grid, simulation.solution),
    }
    # Rank 0's, since a collective write needs the same bytes everywhere and timings differ.
    text = grid.comm.bcast(json.dumps(record).encode())
    texts = {"record": text, "record_sha256": hashlib.sha256(text).digest()}
    write_state(folder.file("checkpoints", progress.steps), grid, simulation.solution, {"time": progress.time}, texts)
    if grid.comm.rank == 0:
        for path in list(folder.series("checkpoints").values())[:-KEPT]:
            with contextlib.suppress(OSError):
                path.unlink()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with h5py.File(path, "r") as file:
            check_version(file.attrs["format_version"], path)
            yield file
    except NewerFormatError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise DamagedError(f"the checkpoint {path} is damaged ({error})") from None


def _read_record(path: Path) -> Checkpoint:
    with _opened(path) as file:
        text = file["record"][:].tobytes()
        if hashlib.sha256(text).digest() != file["record_sha256"][:].tobytes():
            raise ValueError("its record does not match its checksum")
        return Checkpoint(path, json.loads(text))


def find_checkpoints(folder: RunFolder, comm: Any, warn: Callable[[str], None]) -> list[Checkpoint]:
    """Those whose record is sound, newest first. Raises InputError if there are some, but none is."""

    def find() -> list[Checkpoint]:
        sound, complaints = [], []
        for path in reversed(folder.series("checkpoints").values()):
            try:
                sound.append(_read_record(path))
            except DamagedError as error:
                complaints += [] if sound else [str(error)]
        if complaints and not sound:
            raise _none_left(complaints[0])
        for complaint in complaints:
            warn(f"{complaint}. Using the one before it")
        return sound

    return on_first_rank(comm, find)


def _none_left(complaint: str) -> InputError:
    return InputError(f"{complaint}, and no earlier one is sound. Start anew in another --out, or with --overwrite")


def _check_physics(checkpoint: Checkpoint, simulation: Simulation) -> None:
    stored, now = checkpoint.record["physics"], simulation.physics
    # A key that a later version adds has its default, and is no change.
    for key in [key for key in now if key in stored or key in simulation.case.given] + list(stored):
        if stored.get(key) != now.get(key):
            raise InputError(
                f"cannot resume with other physics or another grid: {key} was {stored.get(key, 'not set')} and is now "
                f"{now.get(key, 'not set')}. Restore it, or start a new run in another --out"
            )


def restore(simulation: Simulation, checkpoints: list[Checkpoint], warn: Callable[[str], None]) -> Checkpoint:
    """Put the newest sound checkpoint into the simulation."""
    space, grid = simulation.space, simulation.space.grid
    for checkpoint in checkpoints:
        _check_physics(checkpoint, simulation)
        cells = space.cells(space.write(simulation.state))
        try:
            with together(grid.comm), _opened(checkpoint.path) as file:
                file["state"].read_direct(cells, grid.region)
            if checksum(grid, cells) != checkpoint.record["state_checksum"]:
                raise DamagedError(
                    f"the checkpoint {checkpoint.path} is damaged (its state does not match its checksum)"
                )
        except DamagedError as error:
            if checkpoint is checkpoints[-1]:
                raise _none_left(str(error)) from None
            warn(f"{error}. Using the one before it")
        else:
            simulation.resume(Progress.from_plain(checkpoint.record["progress"]))
            break
    return checkpoint
