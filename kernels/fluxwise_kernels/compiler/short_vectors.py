"""Let Numba code keep a cell's components in one vector register. Numba itself would take them one at a time.

An array is taken as a flat list of such vectors, and no index is checked. An array of single precision is converted as
it is read and written.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic, models, register_model

LANE = ir.IntType(32)


class ShortVector(numba.types.Type):  # type: ignore[misc]
    """A tuple would do, but a loop would take it apart and put it together again in each turn."""

    def __init__(self, size: int) -> None:
        self.size = size
        super().__init__(f"ShortVector({size})")


register_model(ShortVector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, ir.VectorType(ir.DoubleType(), kind.size))
)


class _Builder:
    def __init__(self, code: Any, size: int) -> None:
        self.code, self.size, self._kind = code, size, ir.VectorType(ir.DoubleType(), size)

    def joined(self, items: list[Any]) -> Any:
        vector = ir.Constant(self._kind, ir.Undefined)
        for lane, item in enumerate(items):
            vector = self.code.insert_element(vector, item, LANE(lane))
        return vector

    def lanes(self, vector: Any) -> list[Any]:
        return [self.code.extract_element(vector, LANE(lane)) for lane in range(self.size)]

    def converted(self, context: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            return context.make_array(kind)(context, self.code, value).data
        return context.cast(self.code, value, kind, numba.int64) if isinstance(kind, numba.types.Integer) else value

    def _place(self, data: Any, index: Any) -> Any:
        first = self.code.gep(data, [self.code.mul(index, index.type(self.size))])
        return self.code.bitcast(first, ir.VectorType(data.type.pointee, self.size).as_pointer())

    def load(self, data: Any, index: Any, *_: Any) -> Any:
        if data.type.pointee == self._kind.element:
            return self.code.load(self._place(data, index), align=8)
        return self.code.fpext(self.code.load(self._place(data, index), align=4), self._kind)

    def store(self, data: Any, index: Any, x: Any) -> Any:
        place = self._place(data, index)
        is_double = data.type.pointee == self._kind.element
        self.code.store(
            x if is_double else self.code.fptrunc(x, place.type.pointee), place, align=8 if is_double else 4
        )
        return x

    def scaled(self, factor: Any, x: Any) -> Any:
        return self.code.fmul(self.joined([factor] * self.size), x, flags=["contract"])

    def added(self, x: Any, factor: Any, y: Any) -> Any:
        return self.code.fadd(x, self.scaled(factor, y), flags=["contract"])

    def times(self, data: Any, index: Any, x: Any) -> Any:
        first, total = self.code.mul(index, index.type(self.size)), None
        for lane, factor in enumerate(self.lanes(x)):
            column = self.load(data, self.code.add(first, index.type(lane)))
            total = self.added(total, factor, column) if lane else self.scaled(factor, column)
        return total


def _operation(formula: Callable[..., Any], size: int, *kinds: Any) -> Any:
    def generate(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        builder = _Builder(code, size)
        return formula(builder, *(builder.converted(context, *pair) for pair in zip(kinds, arguments, strict=True)))

    return ShortVector(size)(*kinds), generate


def _load(context: Any, array: Any, index: Any, size: Any) -> Any:
    """The size must be a constant."""
    return _operation(_Builder.load, size.literal_value, array, index, size)


def _store(context: Any, array: Any, index: Any, x: Any) -> Any:
    return _operation(_Builder.store, x.size, array, index, x)


def _scaled(context: Any, factor: Any, x: Any) -> Any:
    return _operation(_Builder.scaled, x.size, factor, x)


def _added(context: Any, x: Any, factor: Any, y: Any) -> Any:
    """x + factor y."""
    return _operation(_Builder.added, x.size, x, factor, y)


def _times(context: Any, blocks: Any, index: Any, x: Any) -> Any:
    """The product of x with a square block that is stored column after column."""
    return _operation(_Builder.times, x.size, blocks, index, x)


load: Any = intrinsic(prefer_literal=True)(_load)
store, scaled, added, times = map(intrinsic, (_store, _scaled, _added, _times))
