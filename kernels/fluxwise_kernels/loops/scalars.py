"""The named numbers that kernels read and write as they run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from ..compiler.native import compile_row
from ..compiler.routine import Call
from ..compiler.vector_code import Operand, RowWork
from ..formulas.calculus import substitute
from ..formulas.expression import vector, walk

CAPACITY = 4096


class Scalars:
    """One table serves many kernels, so a number is set once for all of them."""

    def __init__(self) -> None:
        self.values = np.zeros(CAPACITY)
        self._places: dict[Hashable, int] = {}

    def places(self, names: Iterable[Hashable]) -> np.ndarray:
        places = [self._places.setdefault(name, len(self._places)) for name in names]
        if len(self._places) > CAPACITY:
            raise MemoryError(f"the formulas need over {CAPACITY} scalars")
        return np.array(places, dtype=np.int64)

    def view(self, name: Hashable, count: int) -> np.ndarray:
        """The scalars (name, 0), (name, 1) and so on, to read or write. Ask before any kernel names one of them."""
        places = self.places((name, index) for index in range(count))
        assert (np.diff(places) == 1).all(), name
        return self.values[places[0] : places[0] + count]

    def update(self, values: Mapping[Hashable, float]) -> None:
        self.values[self.places(values)] = list(values.values())

    def assigning(self, formulas: Mapping[Hashable, Any]) -> Call:
        """A step that sets each name's `view` to a list of formulas in the scalars. It reads all before it writes."""
        targets = [(name, index) for name, values in formulas.items() for index in range(len(values))]
        results = vector(value for values in formulas.values() for value in values)
        read = [node for node in walk(results) if node.operation == "scalar"]
        operands = [Operand(slot, 1, pitch=1) for slot in range(len(targets) + len(read))]
        results = substitute(results, read, [operand.item(0) for operand in operands[len(targets) :]])
        row = compile_row(RowWork([(to, [value]) for to, value in zip(operands, results, strict=False)]), width=1)
        addresses = self.values.ctypes.data + 8 * self.places([*targets, *(node.label for node in read)])
        return Call(row.address, (1, addresses, 0), keeps=(row, self.values))
