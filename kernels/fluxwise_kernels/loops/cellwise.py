"""Formulas that treat each cell on its own."""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..compiler.native import call_row, compile_row, compiled
from ..compiler.vector_code import Operand, scalar
from ..formulas.expression import trace

CHUNK = 256
ROW_TYPE = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)


def address_of(array: np.ndarray, size: int) -> int:
    """The array's address, once it is certain that compiled code may touch `size` doubles there."""
    if array.size < size or array.dtype != np.float64 or not array.flags.c_contiguous:
        raise ValueError(f"expected {size} contiguous doubles, got {array.size} of {array.dtype}")
    return int(array.__array_interface__["data"][0])


class CellMap:
    """`formula(*inputs, *scalars)` for every cell. Its result is divided among the outputs, in order."""

    def __init__(
        self, formula: Callable[..., Any], inputs: Sequence[int], outputs: Sequence[int], scalars: int = 0
    ) -> None:
        self._widths = [*inputs, *outputs]
        operands = [Operand(slot, width) for slot, width in enumerate(self._widths)]
        arguments = [operand.read() for operand in operands[: len(inputs)]]
        results = np.split(trace(formula, *arguments, *map(scalar, range(scalars))), np.cumsum(outputs)[:-1])
        self._row = compile_row(list(zip(operands[len(inputs) :], results, strict=True)))
        self._function = ROW_TYPE(self._row.address)
        self._scalars = ctypes.c_double * scalars
        self._addresses = ctypes.c_int64 * len(operands)

    def __call__(self, *arrays: np.ndarray, scalars: Sequence[float] = ()) -> None:
        """Takes the inputs and then the outputs, each shaped (..., width). The first says how many cells there are."""
        count = arrays[0].size // self._widths[0]
        addresses = [address_of(array, count * width) for array, width in zip(arrays, self._widths, strict=True)]
        self._function(count, self._addresses(*addresses), self._scalars(*scalars))


class CellReduction:
    """Over all cells, the sum of each of `formula`'s results but the last, and the maximum of the last."""

    def __init__(self, formula: Callable[..., Any], inputs: Sequence[int], scalars: int = 0) -> None:
        self._widths = np.array(inputs, dtype=np.int64)
        arguments = [Operand(slot, width).read() for slot, width in enumerate(inputs)]
        results = trace(formula, *arguments, *map(scalar, range(scalars)))
        self._row = compile_row([(Operand(len(inputs), len(results), CHUNK), results)])
        self._scratch = np.empty((len(results), CHUNK))

    def __call__(self, *arrays: np.ndarray, scalars: Sequence[float] = ()) -> np.ndarray:
        count = arrays[0].size // self._widths[0]
        addresses = [address_of(array, count * width) for array, width in zip(arrays, self._widths, strict=True)]
        table = np.array([*addresses, address_of(self._scratch, 0)], dtype=np.int64)
        result = np.zeros(len(self._scratch))
        _reduce(self._row.address, count, table, self._widths, np.array(scalars, dtype=float), self._scratch, result)
        return result


@compiled("f8(f8[:, ::1], i8, i8)", fastmath={"reassoc"})
def _row_sum(scratch: np.ndarray, row: int, length: int) -> float:
    total = 0.0
    for index in range(length):
        total += scratch[row, index]
    return total


@compiled("void(i8, i8, i8[::1], i8[::1], f8[::1], f8[:, ::1], f8[::1])")
def _reduce(
    function: int,
    count: int,
    table: np.ndarray,
    widths: np.ndarray,
    scalars: np.ndarray,
    scratch: np.ndarray,
    result: np.ndarray,
) -> None:
    # Kahan's summation over the chunks: a drift of 1e-16 must show in a total of millions of cells.
    sums = len(result) - 1
    lost = np.zeros(sums)
    largest = np.full(CHUNK, -np.inf)
    for start in range(0, count, CHUNK):
        length = min(CHUNK, count - start)
        call_row(function, length, table.ctypes.data, scalars.ctypes.data)
        for row in range(sums):
            term = _row_sum(scratch, row, length) - lost[row]
            total = result[row] + term
            lost[row] = (total - result[row]) - term
            result[row] = total
        for index in range(length):
            largest[index] = max(largest[index], scratch[sums, index])
        for slot in range(len(widths)):
            table[slot] += 8 * CHUNK * widths[slot]
    result[sums] = largest[0]
    for index in range(CHUNK):
        result[sums] = max(result[sums], largest[index])
