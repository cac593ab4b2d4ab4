"""One vector against many, in a single pass over memory."""

from __future__ import annotations

from ..compiler.native import Row, compile_row
from ..compiler.vector_code import Operand, Reduction, RowWork
from ..formulas.expression import scalar

STREAMS = 8  # the processor can follow only so many vectors at once
AHEAD = 512  # doubles, a page: the processor's own prefetching stops at the end of each
ACCUMULATORS, X, FIRST_OTHER = range(3)


def rows_against(count: int) -> tuple[Row, Row]:
    """Two row functions, for a vector x and `count` other vectors.

    The first takes the inner product of x with each of them. The second adds their weighted sum to x, and sums the
    squares of the new x.
    """
    x, others = Operand(X, 1), [Operand(FIRST_OTHER + at, 1) for at in range(count)]
    soon = [operand._replace(shift=AHEAD) for operand in (x, *others)]
    products = [(Reduction.SUM, x.item(0) * other.item(0)) for other in others]
    new = x.item(0) + sum(scalar(at) * other.item(0) for at, other in enumerate(others))
    return (
        compile_row(RowWork([], products, ACCUMULATORS, soon)),
        compile_row(RowWork([(x, [new])], [(Reduction.SUM, new * new)], ACCUMULATORS, soon)),
    )
