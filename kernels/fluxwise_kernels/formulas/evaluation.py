"""Compute a recorded formula with NumPy, where it is needed too seldom to repay compiling it."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from .expression import Expression, vector, walk

FUNCTIONS: dict[str, Callable[..., Any]] = {"pow": np.power, "select": np.where, "rarely": np.where}


def evaluate(roots: Iterable[Any], leaves: Mapping[Expression, Any]) -> np.ndarray:
    """The roots, stacked, when the leaves have these numbers or arrays."""
    nodes, done = vector(roots), dict(leaves)
    with np.errstate(all="ignore"):
        for node in walk(nodes, done):
            arguments = [done[argument] for argument in node.arguments]
            if node.operation == "constant":
                done[node] = np.float64(node.label)
            elif node.operation == "compare":
                done[node] = 1.0 * getattr(operator, node.label)(*arguments)
            else:
                done[node] = (FUNCTIONS.get(node.operation) or getattr(np, node.operation))(*arguments)
    shape = np.broadcast_shapes(*{np.shape(value) for value in leaves.values()})
    results = np.empty((len(nodes), *shape))
    for index, node in enumerate(nodes):
        results[index] = done[node]
    return results
