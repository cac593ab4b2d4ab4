"""The named numbers that kernels read and write as they run."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping

import numpy as np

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
