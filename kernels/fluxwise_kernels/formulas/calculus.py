"""Transformations of recorded formulas: substitution, differentiation, and hoisting work out of faces."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .expression import (
    ONE,
    ZERO,
    Expression,
    absolute,
    all_arguments,
    constant,
    multiply,
    rebuilt,
    reciprocal,
    remembered,
    select,
    usual_arguments,
    vector,
    walk,
)

TIE = 1e-13
LEAST_NORMAL = 2.0**-1022  # the reciprocal of a smaller number may overflow


@remembered
def substitute(roots: Iterable[Any], old: Iterable[Any], new: Iterable[Any]) -> np.ndarray:
    roots = list(vector(roots))
    done = dict(zip(old, vector(new), strict=True))
    for node in walk(roots, done):
        done[node] = rebuilt(node, [done[argument] for argument in node.arguments])
    return vector(done[root] for root in roots)


@remembered
def leaves_of(roots: Iterable[Any]) -> np.ndarray:
    """The nodes that have no arguments, in the order of a walk."""
    return vector(node for node in walk(roots) if not node.arguments)


def rewrite(roots: Iterable[Any], rule: Callable[[Expression], Expression]) -> np.ndarray:
    """Apply a rule to every node, from the leaves up."""
    roots, done = list(vector(roots)), dict[Expression, Expression]()
    for node in walk(roots):
        done[node] = rule(rebuilt(node, [done[argument] for argument in node.arguments]))
    return vector(done[root] for root in roots)


def is_root(node: Expression) -> bool:
    """Whether it is a power that has no value for a negative base."""
    exponent = node.arguments[1] if node.operation == "pow" else None
    is_fraction = exponent is not None and exponent.operation == "constant" and not exponent.label.is_integer()
    return node.operation == "sqrt" or is_fraction


def with_roots_cut_off(roots: Iterable[Any]) -> np.ndarray:
    """Roots of negative numbers become those of zero, since an iterate may stray a little below a true zero."""

    def cut_off(node: Expression) -> Expression:
        if not is_root(node):
            return node
        base = node.arguments[0]
        return rebuilt(node, [select(Expression("compare", base, ZERO, label="lt"), ZERO, base), *node.arguments[1:]])

    return rewrite(roots, cut_off)


@remembered
def tangents(roots: Iterable[Any], inputs: Iterable[Any], seeds: Iterable[Any]) -> np.ndarray:
    """The roots' derivative when the inputs move along the seeds: forward-mode automatic differentiation."""
    roots = list(vector(roots))
    done = dict(zip(inputs, vector(seeds), strict=True))
    polynomials: dict[Expression, tuple[Expression, Expression]] = {}
    for node in walk(roots, done):
        changes = [done[argument] for argument in node.arguments]
        if all(change is ZERO for change in changes):
            done[node] = ZERO
        elif found := _as_polynomial(node, polynomials):
            variable, slope = polynomials[node] = found
            done[node] = slope * done[variable]
        elif node.operation == "multiply" and (inverse := node.arguments[1]).operation == "reciprocal":
            # The quotient rule takes half the operations of the product's and the reciprocal's.
            done[node] = (changes[0] - node * done[inverse.arguments[0]]) * inverse
        else:
            done[node] = _chain_rule(node, changes)
    return vector(done[root] for root in roots)


def _as_polynomial(
    node: Expression, known: Mapping[Expression, tuple[Expression, Expression]]
) -> tuple[Expression, Expression] | None:
    """If it is a series in one variable: that, and the slope, which is cheaper to carry along than the change."""
    if node.operation not in ("add", "subtract", "multiply") or node.arguments[0] is node.arguments[1]:
        return None
    parts = [(None, ZERO) if part.operation == "constant" else known.get(part, (part, ONE)) for part in node.arguments]
    variable, *others = {variable for variable, _ in parts} - {None}
    return None if others or variable is None else (variable, _chain_rule(node, [slope for _, slope in parts]))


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
            return -(node * da) * node  # in this order, since the square alone may overflow
        case "sqrt":
            # At zero, as for the speed of a fluid at rest, take the symmetric subgradient in place of 0/0.
            return select(a, da * reciprocal(node) * 0.5, ZERO)
        case "log":
            return da * reciprocal(a)
        case "exp":
            return select(node, node * da, ZERO)
        case "sin":
            return Expression("cos", a) * da
        case "cos":
            return -Expression("sin", a) * da
        case "tanh":
            return (ONE - node * node) * da
        case "pow":
            # The same choice keeps a product such as u * u^(2/3) from the NaN of zero times infinity.
            slope = b * (node * reciprocal(a)) * da + node * Expression("log", a) * db
            is_normal = Expression("compare", absolute(a), constant(LEAST_NORMAL), label="gt")
            return select(is_normal, slope, select(b - 1, ZERO, da))
        case "fabs":
            return select(Expression("compare", a, ZERO, label="lt"), -da, da)
        case "select" if a.label in ("lt", "gt") and all(map(operator.is_, a.arguments, node.arguments[1:])):
            # The greater or lesser of two. Where they tie, round-off must not choose the slope.
            margin = absolute(b) * (TIE if a.label == "gt" else -TIE)
            return select(rebuilt(a, [a.arguments[0], b + margin]), changes[1], db)
        case "select" | "rarely":
            return select(a, changes[1], db, node.operation)
        case "compare" | "floor":
            return ZERO
        case "stored" | "patched" | "stage":
            return rebuilt(node, changes)
    raise NotImplementedError(node.operation)


def jacobian(roots: Iterable[Any], inputs: Sequence[Expression] | np.ndarray) -> np.ndarray:
    """Shaped (root, input)."""
    roots = list(roots)
    return np.transpose([tangents(roots, inputs, unit) for unit in np.eye(len(inputs))])


def scaled(factor: Any, node: Expression) -> Any:
    """factor * node. If each of the node's terms has a scalar factor already, they take it in, at no cost in a cell."""

    def absorbing(node: Expression) -> Expression | None:
        if node.operation == "stage":
            inner = absorbing(node.arguments[0])
            return None if inner is None else rebuilt(node, [inner])
        if node.operation == "multiply" and node.arguments[0].operation == "scalar":
            return multiply(factor * node.arguments[0], node.arguments[1])
        if node.operation not in ("add", "subtract"):
            return None
        left, right = map(absorbing, node.arguments)
        return None if left is None or right is None else rebuilt(node, [left, right])

    absorbed = absorbing(node)
    return factor * node if absorbed is None else absorbed


def single_cell_parts(roots: Iterable[Any], cells: Sequence[np.ndarray]) -> list[list[Expression]]:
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
