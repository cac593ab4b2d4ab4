"""The vector operations of Gram-Schmidt as C functions, on the vectors of a library that is written in C.

A vector is known by its handle. The library supplies two functions, `int f(handle, double **entries)`, of which the
first lends a vector's entries and the second takes them back.
"""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numba import carray

from ..compiler.native import INTEGERS, REALS, call_row, compiled, lanes
from ..compiler.routine import Argument, Call, address_of_function
from .cellwise import aligned
from .multivector import ACCUMULATORS, FIRST_OTHER, STREAMS, X, _rows

# Places in the table of integers. LENT receives a vector's entries, and MEASURED is the vector whose squares are known.
LEND, TAKE_BACK, LENT, SIZE, SUM_WIDTH, MEASURED, ADDRESSES = range(7)
PRODUCT_ROWS = ADDRESSES + FIRST_OTHER + STREAMS
COMBINATION_ROWS = PRODUCT_ROWS + STREAMS
TABLE_SIZE = COMBINATION_ROWS + STREAMS
NOT_SUPPORTED = 56  # PETSc's code for it


@compiled(f"i8({INTEGERS}, i8)")
def _entries(table: Any, vector: int) -> Any:
    lent = np.int64(carray(table, 1).ctypes.data) + 8 * LENT
    call_row(table[LEND], vector, lent, 0)
    address = table[LENT]
    call_row(table[TAKE_BACK], vector, lent, 0)
    return address


@compiled(f"void({INTEGERS}, {REALS}, i8, i8, {INTEGERS}, i8, i8, i8)")
def _one_pass(table: Any, sums: Any, rows: int, x: int, others: Any, first: int, count: int, weights: int) -> None:
    """Over x and `count` of the others. It leaves the row's reductions at the start of `sums`."""
    width = table[SUM_WIDTH]
    table[ADDRESSES + X] = _entries(table, x)
    for at in range(count):
        table[ADDRESSES + FIRST_OTHER + at] = _entries(table, others[first + at])
    carray(sums, count * width)[:] = 0.0
    call_row(table[rows + count - 1], table[SIZE], np.int64(carray(table, 1).ctypes.data) + 8 * ADDRESSES, weights)
    for at in range(count):
        total = 0.0
        for lane in range(width):
            total += sums[at * width + lane]
        sums[at] = total


@compiled(f"void({INTEGERS}, {REALS}, i8, i4, {INTEGERS}, {REALS})", for_c=True)
def _inner_products(table: Any, sums: Any, x: int, count: int, others: Any, products: Any) -> None:
    table[MEASURED] = 0
    for first in range(0, count, STREAMS):
        group = min(STREAMS, count - first)
        _one_pass(table, sums, PRODUCT_ROWS, x, others, first, group, 0)
        for at in range(group):
            products[first + at] = sums[at]


@compiled(f"void({INTEGERS}, {REALS}, i8, i4, i8, {INTEGERS})", for_c=True)
def _add_combination(table: Any, sums: Any, x: int, count: int, weights: int, others: Any) -> None:
    for first in range(0, count, STREAMS):
        _one_pass(table, sums, COMBINATION_ROWS, x, others, first, min(STREAMS, count - first), weights + 8 * first)
        table[MEASURED] = x


@compiled(f"i4({INTEGERS}, {REALS}, i8, i4, i4, {REALS})", for_c=True)
def _squares(table: Any, sums: Any, x: int, kind: int, euclidean: int, result: Any) -> int:
    if kind != euclidean:
        return NOT_SUPPORTED
    if table[MEASURED] != x:
        table[MEASURED] = x
        _one_pass(table, sums, PRODUCT_ROWS, x, table, MEASURED, 1, 0)
    result[0], table[MEASURED] = sums[0], 0
    return 0


@compiled(f"void({REALS})", for_c=True)
def _take_root(number: Any) -> None:
    number[0] = np.sqrt(number[0])


class GramSchmidt:
    """Makes steps for routines, on vectors of `size` doubles. It must outlive those routines."""

    def __init__(self, size: int, lend: int, take_back: int) -> None:
        self._rows = [_rows(count) for count in range(1, STREAMS + 1)]
        self._table, self._sums = table, sums = np.zeros(TABLE_SIZE, dtype=np.int64), aligned(STREAMS * 2 * lanes())
        table[[LEND, TAKE_BACK, SIZE, SUM_WIDTH]] = lend, take_back, size, 2 * lanes()
        table[ADDRESSES + ACCUMULATORS] = sums.ctypes.data
        table[PRODUCT_ROWS:] = [pair[which].address for which in (0, 1) for pair in self._rows]

    def inner_products(self, x: Argument, count: Argument, others: Argument, products: Argument) -> Call:
        return Call(_inner_products.address, (self._table, self._sums, x, count, others, products))

    def add_combination(self, x: Argument, count: Argument, weights: Argument, others: Argument) -> Call:
        """x += the weighted sum of the others. The same pass finds the `squares` of the new x."""
        return Call(_add_combination.address, (self._table, self._sums, x, count, weights, others))

    def squares(self, x: Argument, kind: Argument, euclidean: int, result: Argument) -> Call:
        """The sum of the squares of x. It fails unless the `kind` of norm that is asked for is the Euclidean one."""
        return Call(_squares.address, (self._table, self._sums, x, kind, euclidean, result), returns_error=True)

    def take_root(self, number: Argument) -> Call:
        return Call(_take_root.address, (number,))

    def forget_squares(self) -> Call:
        """For when a vector is changed by other means."""
        return Call(address_of_function(ctypes.memset), (self._table[MEASURED:], 0, 8))
