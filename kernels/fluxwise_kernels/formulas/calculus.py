"""Transformations of recorded formulas: substitution, differentiation, and hoisting work out of faces."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from .expression import ONE, ZERO, Expression, all_arguments, power, reciprocal, select, usual_arguments, vector, walk


def substitute(roots: Iterable[Expression], old: Iterable[Expression], new: Iterable[Expression]) -> np.ndarray:
    roots = list(roots)
    done = dict(zip(old, new, strict=True))
    for node in walk(roots, done):
        done[node] = Expression(node.operation, *(done[a] for a in node.arguments), label=node.label)
    return vector(done[root] for root in roots)


def tangents(roots: Iterable[Expression], inputs: Iterable[Expression], seeds: Iterable[Expression]) -> np.ndarray:
    """The roots' derivative when the inputs move along the seeds: forward-mode automatic differentiation."""
    roots = list(roots)
    done = dict(zip(inputs, seeds, strict=True))
    for node in walk(roots, done):
        changes = [done[argument] for argument in node.arguments]
        done[node] = ZERO if all(change is ZERO for change in changes) else _chain_rule(node, changes)
    return vector(done[root] for root in roots)


def _chain_rule(node: Expression, changes: list[Expression]) -> Expression:
    a, b = node.arguments[0], node.arguments[-1]
    da, db = changes[0], changes[-1]
    match node.operation:
        case "add":
            return da + db
        case "subtract":
            return da - db
        case "negative":
            return -da
        case "multiply":
            return (a + a) * da if a is b else a * db + b * da
        case "reciprocal":
            return -(node * node) * da
        case "sqrt":
            # At zero, as for the speed of a fluid at rest, take the symmetric subgradient in place of 0/0.
            return select(a, da * reciprocal(node) * 0.5, ZERO)
        case "log":
            return da * reciprocal(a)
        case "exp":
            return node * da
        case "sin":
            return Expression("cos", a) * da
        case "cos":
            return -Expression("sin", a) * da
        case "tanh":
            return (ONE - node * node) * da
        case "pow":
            return b * power(a, b - 1) * da + node * Expression("log", a) * db
        case "fabs":
            return select(Expression("compare", a, ZERO, label="lt"), -da, da)
        case "select" | "rarely":
            return select(a, changes[1], db, node.operation)
        case "compare":
            return ZERO
    raise NotImplementedError(node.operation)


def single_cell_parts(roots: Iterable[Expression], cells: Sequence[np.ndarray]) -> list[list[Expression]]:
    """For each cell of a stencil, the largest parts of the formula that depend on that cell alone.

    A cell lies in the stencil of several faces, so these are worth computing once and storing.
    """
    roots = list(roots)
    depends = {symbol: frozenset([index]) for index, cell in enumerate(cells) for symbol in cell}
    parts: list[dict[Expression, None]] = [{} for _ in cells]
    for node in walk(roots, depends):
        depends[node] = frozenset().union(*(depends[argument] for argument in node.arguments))

    for is_usual in (True, False):
        arguments = usual_arguments if is_usual else all_arguments
        at_faces = (node for node in walk(roots, arguments=arguments) if len(depends[node]) > 1)
        wanted = roots + [argument for node in at_faces for argument in arguments(node)]
        while wanted:
            node = wanted.pop()
            if len(depends[node]) != 1 or node in parts[min(depends[node])]:
                continue
            is_cheap = node.operation in ("compare", "negative") or _is_scaling(node)
            if node.arguments and (is_cheap or not is_usual):
                wanted += node.arguments  # cheaper to redo than to store
            else:
                parts[min(depends[node])][node] = None
    return [list(part) for part in parts]


def _is_scaling(node: Expression) -> bool:
    return node.operation == "multiply" and any(argument.operation == "constant" for argument in node.arguments)
