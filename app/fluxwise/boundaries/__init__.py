"""Boundary conditions. Each is one class: its keys, its ghost cells, and what it lets through its faces."""

from .base import Beside, Boundary, Face, Given
from .openings import FarField, Inlet, Outlet, VelocityInlet
from .states import FixedState, Formula, GivenFlux, Outflow, Periodic, Segments
from .walls import NoSlip, Symmetry, Wall

KINDS: dict[str, type[Boundary]] = {
    kind.kind: kind
    for kind in (
        Periodic, Wall, Symmetry, Outflow, NoSlip, Inlet, VelocityInlet, Outlet, FarField, FixedState, Formula,
        GivenFlux,
    )
}  # fmt: skip

__all__ = [
    "KINDS", "Beside", "Boundary", "Face", "FarField", "FixedState", "Given", "NoSlip", "Segments", "Symmetry",
    "VelocityInlet",
]  # fmt: skip
