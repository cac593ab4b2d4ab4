"""Timings of single operations, which a whole process would hide."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fluxwise import load_case
from fluxwise.derived.fields import Catalogue
from fluxwise.observers.fields import LiveFields
from fluxwise.parallel.options import Options
from fluxwise.parallel.runtime import MPI, Owner
from fluxwise.space.discretisation import Evaluation
from fluxwise.space.forms import Form
from fluxwise.stepping.simulation import Simulation
from fluxwise_kernels.loops.cellwise import ROW_TYPE
from fluxwise_kernels.loops.multivector import rows_against

from .programs import FIXED_WORK


def median_seconds(action: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        started = time.perf_counter()
        action()
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(repeats))


def divergence_seconds(settings: Mapping[str, Any] | None = None, repeats: int = 200) -> float:
    """One flux divergence of the fixed-work case's initial state, with its ghost exchange."""
    with Owner() as owner:
        simulation = Simulation(
            load_case(FIXED_WORK, {"time.scheme": "ssprk3", "time.cfl": 1, **(settings or {})}),
            MPI.COMM_SELF,
            owner.enter_context(Options({}, {})),
            owner,
        )
        simulation.begin()
        sweep, out = Evaluation(simulation.space, Form.DIVERGENCE, simulation.state), simulation.space.vector()
        return median_seconds(lambda: sweep(out, simulation.state, 1.0), repeats)


def step_and_integrals(file: Path, settings: Mapping[str, Any], names: list[str], repeats: int) -> tuple[float, float]:
    """The seconds for one step of RK4, and for the integrals of these fields."""
    case = load_case(file, {"time.scheme": "rk4", "time.cfl": 1, "output.integrals": names, **settings})
    with Owner() as owner:
        simulation = Simulation(case, MPI.COMM_SELF, owner.enter_context(Options({}, {})), owner)
        simulation.begin()
        catalogue = Catalogue(case.problem)
        fields = LiveFields(simulation, catalogue, any(map(catalogue.needs_gradient, names)))

        def read() -> None:
            fields.exchange()
            fields.integrals(names)

        return median_seconds(simulation.advance, repeats), median_seconds(read, repeats)


def bandwidths(array_bytes: int, arrays: int = 12) -> tuple[float, float]:
    """One core's bytes a second in only reading, and in c = a + b, going round as many arrays as GMRES has."""
    vectors = [np.ones(array_bytes // 8) for _ in range(arrays)]
    addresses, (products, _) = np.array([vector.ctypes.data for vector in vectors]), rows_against(arrays // 2 - 1)
    accumulators = np.zeros(1024)
    tables = [np.append(accumulators.ctypes.data, half) for half in np.split(addresses, 2)]

    def read() -> None:
        for table in tables:
            ROW_TYPE(products.address)(array_bytes // 8, table.ctypes.data, None)

    def add() -> None:
        for first in range(0, arrays, 3):
            np.add(vectors[first], vectors[first + 1], out=vectors[first + 2])

    return arrays * array_bytes / median_seconds(read, 9), arrays * array_bytes / median_seconds(add, 9)
