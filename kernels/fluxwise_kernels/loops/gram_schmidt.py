"""The vector operations of Gram-Schmidt as C functions, on the vectors of a library that is written in C.

A vector is known by its handle. The library supplies two functions, `int f(handle, double **entries)`, of which the
first lends a vector's entries and the second takes them back.
"""

from __future__ import annotations

import ctypes
import functools
import math
from typing import Any

import numpy as np

from ..compiler.native import INTEGERS, REALS, call_row, compiled, lanes
from ..compiler.routine import Argument, Call, address_of_function
from .cellwise import aligned
from .multivector import ACCUMULATORS, FIRST_OTHER, STREAMS, X, rows_against

# Places in the table of integers. LENT receives a vector's entries, and MEASURED is the vector whose squares are known.
LEND, TAKE_BACK, LENT, SIZE, SUM_WIDTH, EUCLIDEAN, MEASURED, ADDRESSES = range(8)
PRODUCT_ROWS = ADDRESSES + FIRST_OTHER + STREAMS
COMBINATION_ROWS = PRODUCT_ROWS + STREAMS
TABLE_SIZE = COMBINATION_ROWS + STREAMS
PRODUCTS, COMBINATION, SQUARES, ROOT = range(4)
NOT_SUPPORTED = 56  # PETSc's code for it


@functools.cache
def _operator() -> Any:
    """One function does all four tasks, since each further one would take Numba a tenth of a second to compile."""

    @compiled(f"i4(i8, {INTEGERS}, i8, {REALS}, i8, i4, {INTEGERS}, {REALS}, i8)", for_c=True)
    def operate(
        task: int, table: Any, table_at: int, sums: Any, x: int, count: int, others: Any, results: Any, weights_at: int
    ) -> int:
        """For SQUARES, `count` is the kind of norm."""
        if task == ROOT:
            results[0] = math.sqrt(results[0])
            return 0
        if task == SQUARES:
            if count != table[EUCLIDEAN]:
                return NOT_SUPPORTED
            count = 0 if table[MEASURED] == x else 1
            results[0] = sums[0]
        rows, width, first = COMBINATION_ROWS if task == COMBINATION else PRODUCT_ROWS, table[SUM_WIDTH], 0
        table[MEASURED] = x if task == COMBINATION and count > 0 else 0
        while first < count:
            group = STREAMS if count - first > STREAMS else count - first
            for at in range(1 + group):
                vector = x if at == 0 or task == SQUARES else others[first + at - 1]
                call_row(table[LEND], vector, table_at + 8 * LENT, 0)
                table[ADDRESSES + X + at] = table[LENT]
                call_row(table[TAKE_BACK], vector, table_at + 8 * LENT, 0)
            for lane in range(group * width):
                sums[lane] = 0.0
            call_row(table[rows + group - 1], table[SIZE], table_at + 8 * ADDRESSES, weights_at + 8 * first)
            for at in range(group):
                total = 0.0
                for lane in range(width):
                    total += sums[at * width + lane]
                sums[at] = total
                if task != COMBINATION:
                    results[first + at] = total
            first += group
        return 0

    return operate


class GramSchmidt:
    """Makes steps for routines, on vectors of `size` doubles. It must outlive those routines."""

    def __init__(self, size: int, lend: int, take_back: int, euclidean: int) -> None:
        """`euclidean` is the library's number for that kind of norm."""
        self._rows = [rows_against(count) for count in range(1, STREAMS + 1)]
        self._table, self._sums = table, sums = np.zeros(TABLE_SIZE, dtype=np.int64), aligned(STREAMS * 2 * lanes())
        table[[LEND, TAKE_BACK, SIZE, SUM_WIDTH, EUCLIDEAN]] = lend, take_back, size, 2 * lanes(), euclidean
        table[ADDRESSES + ACCUMULATORS] = sums.ctypes.data
        table[PRODUCT_ROWS:] = [pair[which].address for which in (0, 1) for pair in self._rows]

    def _step(self, task: int, *arguments: Argument | int) -> Call:
        return Call(_operator().address, (task, self._table, self._table, self._sums, *arguments), returns_error=True)

    def inner_products(self, x: Argument, count: Argument, others: Argument, products: Argument) -> Call:
        return self._step(PRODUCTS, x, count, others, products, 0)

    def add_combination(self, x: Argument, count: Argument, weights: Argument, others: Argument) -> Call:
        """x += the weighted sum of the others. The same pass finds the `squares` of the new x."""
        return self._step(COMBINATION, x, count, others, 0, weights)

    def squares(self, x: Argument, kind: Argument, result: Argument) -> Call:
        """The sum of the squares of x. It fails unless the `kind` of norm that is asked for is the Euclidean one."""
        return self._step(SQUARES, x, kind, 0, result, 0)

    def take_root(self, number: Argument) -> Call:
        return self._step(ROOT, 0, 0, 0, number, 0)

    def forget_squares(self) -> Call:
        """For when a vector is changed by other means."""
        return Call(address_of_function(ctypes.memset), (self._table[MEASURED:], 0, 8))
