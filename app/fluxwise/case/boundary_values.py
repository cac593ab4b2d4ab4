"""Read one value of the [boundary] table: a kind with its keys, a fixed state, or a list of segments."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any

from ..boundaries import KINDS, Boundary, Given, Segments
from ..foundation.topology import SIDE_NAMES
from ..laws.base import AXES, Law, positive_indices, primitive_names
from ..laws.navier_stokes import mean_flow_size, model_of, with_ambient_turbulence
from ..laws.variables import variables_of
from ..problems.turbulent import Completed
from . import values

SEGMENT_KEYS = ("until", "along")


@dataclasses.dataclass(frozen=True)
class BoundaryReader:
    """Reads the boundary of a patch on the given side of a block."""

    law: Law
    dimensions: int
    axis: int
    side: int
    is_curved: bool

    def __call__(self, value: Any) -> Boundary:
        is_segmented = values.is_list(value) and any(isinstance(item, Mapping) for item in value)
        return self._segments(value) if is_segmented else self._kind(value)

    def _kind(self, value: Any) -> Boundary:
        if isinstance(value, str) and not value.strip().lstrip("+-")[:1].isdigit():
            value = {"kind": value}
        elif not isinstance(value, Mapping):
            value = {"kind": "state", "state": value}
        table = {values.key_form(key): item for key, item in value.items()}
        if "kind" not in table:
            raise ValueError(f'needs a kind, as in {{ kind = "outlet", pressure = 1e5 }}. They are {", ".join(KINDS)}')
        kind = KINDS[values.one_of(KINDS)(table["kind"])]
        if why := kind.refusal(self.law):
            raise ValueError(f"cannot be {'a wall' if kind.kind == 'wall' else repr(kind.kind)}, as {why}")
        keys = {key.name: key.metadata for key in dataclasses.fields(kind)}
        values.table_of(table, ["kind", *keys])
        read = {}
        for name, about in keys.items():
            if table.get(name) is not None:
                read[name] = self._value(kind.kind, name, about["kind"], table[name])
            elif about["required"]:
                raise ValueError(f"is of the kind {kind.kind}, which needs the key {name}. Add it")
        boundary = kind(**read)
        self._check_directions(boundary)
        if fault := boundary.fault(self.law):
            raise ValueError(fault)
        return boundary

    def _value(self, kind: str, name: str, holds: str, value: Any) -> Any:
        law, names = self.law, primitive_names(self.law)
        scalars = [names[index] for index in variables_of(law).scalars]
        if holds == "scalars" and not scalars:
            raise ValueError(f"has {name}, but the law carries none. Remove that key")
        sizes = {"positive": 1, "rate": 1, "vector": self.dimensions, "point": self.dimensions, "scalars": len(scalars)}
        size = sizes.get(holds, len(names))
        positive = {"positive": (0,), "state": tuple(positive_indices(law))}.get(holds, ())
        if holds == "scalars":
            positive = tuple(scalars.index(name) for name in law.positive if name in scalars)
        if holds == "formula":
            if not callable(value):
                raise ValueError(f"needs a function (inside, normal, x, t) as its {name}, so give it in a Python file")
            return value
        if callable(value) and holds in ("rate", "rates"):
            return value
        if callable(value) and holds != "point":
            label = f"the {name} of the boundary {SIDE_NAMES[self.axis][self.side]}"
            value = Completed(law, value) if holds == "state" and model_of(law) else value
            return Given(value, size, positive, label, on_face=kind != "state")
        try:
            numbers = values.list_of(values.number)(value)
        except ValueError as error:
            raise ValueError(f"has a {name} that {error}" if kind != "state" else str(error)) from None
        if holds == "state" and len(numbers) == mean_flow_size(law) and all(numbers[i] > 0 for i in positive[:2]):
            numbers = tuple(map(float, with_ambient_turbulence(law, numbers)))
        if holds == "scalars" and len(numbers) == size - len(variables_of(law).turbulence):
            return numbers
        if len(numbers) == size and all(numbers[index] > 0 for index in positive):
            return numbers[0] if holds in ("positive", "rate") else numbers
        signs = f", with positive {' and '.join(law.positive)}" if law.positive else ""
        state = f"[{', '.join(names)}]{signs}"
        if kind == "state":
            raise ValueError(f"must be a kind of boundary, or the fixed state {state}")
        wanted = {
            "positive": "a positive number",
            "rate": "a number",
            "rates": f"a rate for each of [{', '.join(law.components)}]",
            "scalars": f"a list with a number for each of {', '.join(scalars)}{signs * bool(positive)}",
            "state": state,
        }.get(holds, f"{size} numbers, one for each axis")
        raise ValueError(f"needs as its {name} {wanted}, not {values.shown(value)}")

    def _check_directions(self, boundary: Boundary) -> None:
        """On a curved side, that is left until the normals are known."""
        velocity, direction = (getattr(boundary, name, None) for name in ("velocity", "direction"))
        if type(velocity) is tuple and velocity[self.axis] and not (self.is_curved or boundary.is_open):
            raise ValueError(
                f"has a velocity through the wall. A wall can only slide: make its {AXES[self.axis]} part 0"
            )
        is_leaving = type(velocity) is tuple and velocity[self.axis] * (1 - 2 * self.side) < 0
        if is_leaving and boundary.is_open and not self.is_curved:
            raise ValueError("has a velocity that points out of the domain. Reverse it, or use an outlet")
        if type(direction) is tuple and not self.is_curved and direction[self.axis] * (1 - 2 * self.side) <= 0:
            raise ValueError("has a direction that does not point into the domain. Reverse it, or leave it out")

    def _segments(self, items: Any) -> Boundary:
        if self.dimensions == 1 or not all(isinstance(item, Mapping) for item in items):
            raise ValueError(
                'can have segments only in 2D and 3D, each a table such as { kind = "wall", until = 0.5 } '
                'or { kind = "state", state = [...] }'
            )
        tables = [{values.key_form(key): value for key, value in item.items()} for item in items]
        if any("until" not in table for table in tables[:-1]):
            raise ValueError("needs `until` in every segment but the last: the position at which the next one begins")
        ends = tuple(values.number(table["until"]) for table in tables if "until" in table)
        if any(a >= b for a, b in itertools.pairwise(ends)):
            raise ValueError(f"has segments that overlap. Their `until` must increase, not be {list(ends)}")
        named = {values.one_of(AXES[: self.dimensions])(table["along"]) for table in tables if "along" in table}
        if len(named) > 1:
            raise ValueError("has segments along different axes. Keep one `along`")
        kinds = tuple(self._kind({k: v for k, v in table.items() if k not in SEGMENT_KEYS}) for table in tables)
        if any(kind.is_periodic for kind in kinds):
            raise ValueError("cannot be periodic in part. Make the whole side periodic, or none of it")
        return Segments(kinds, ends, AXES.index(named.pop()) if named else int(self.axis == 0))
