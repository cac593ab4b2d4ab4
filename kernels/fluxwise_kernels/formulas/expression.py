"""Record what a plain NumPy formula computes, by calling it on symbols."""

from __future__ import annotations

import functools
import operator
import weakref
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from numbers import Real
from typing import Any, ClassVar

import numpy as np

MOST_BRANCH_PATHS, MOST_NESTED_BRANCHES = 1024, 64
LARGEST_UNROLLED_POWER = 8
MOST_REMEMBERED = 1024  # results of each transformation; a turbulent case in 3D asks for several hundred
ELEMENTARY = ("sqrt", "log", "exp", "sin", "cos", "tanh", "floor")


class FormulaError(Exception):
    """A formula does something that cannot be compiled."""


class Expression:
    """One operation of a formula. Equal operations are the same object, so nothing is computed twice."""

    __slots__ = ("__weakref__", "arguments", "label", "operation")
    _known: ClassVar[weakref.WeakValueDictionary[tuple[Any, ...], Expression]] = weakref.WeakValueDictionary()
    operation: str
    arguments: tuple[Expression, ...]
    label: Any

    def __new__(cls, operation: str, *arguments: Expression, label: Any = None) -> Expression:
        key = (operation, label, *map(id, arguments))
        node = cls._known.get(key)
        if node is None:
            node = cls._known[key] = super().__new__(cls)
            node.operation, node.arguments, node.label = operation, arguments, label
        return node

    __hash__ = object.__hash__

    def __deepcopy__(self, memo: Any) -> Expression:
        return self

    def __bool__(self) -> bool:
        return _Branches.decide(_condition(self))

    def __float__(self) -> float:
        raise FormulaError(
            "it needs a plain number where the state is a symbol. Use numpy's functions in place of math's, "
            "and build results with np.array([...]) or np.zeros_like(state)"
        )

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any, out: Any = None) -> Any:
        if method != "__call__" or function.__name__ not in _UFUNCS:
            raise FormulaError(f"np.{function.__name__} cannot be compiled. These can: {', '.join(sorted(_UFUNCS))}")
        result = _elementwise(_UFUNCS[function.__name__], *inputs)
        if out is None:
            return result
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if function is np.where:
            return _elementwise(select, *arguments)
        return function(*(_boxed(a) if isinstance(a, Expression) else a for a in arguments), **keywords)

    # NumPy's operators and methods are attached below, from the table of ufuncs.
    def __add__(self, other: Any) -> Any:
        return _elementwise(add, self, other)

    def __sub__(self, other: Any) -> Any:
        return _elementwise(subtract, self, other)

    def __mul__(self, other: Any) -> Any:
        return _elementwise(multiply, self, other)

    def __neg__(self) -> Expression:
        return negative(self)

    def __pos__(self) -> Expression:
        return self


def constant(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return constant(value.item())
    if not isinstance(value, (Real, np.bool_)):
        raise FormulaError(f"it yields a {type(value).__name__} where a number belongs")
    return Expression("constant", label=float(value))


ZERO, ONE = constant(0), constant(1)


def scalar(name: Any) -> Any:
    """A number that is the same in every cell, and is given when the code runs."""
    return Expression("scalar", label=name)


def symbols(name: Any, count: int) -> np.ndarray:
    return vector(Expression("symbol", label=(name, index)) for index in range(count))


def vector(values: Any) -> np.ndarray:
    nodes = [constant(value) for value in values]
    result = np.empty(len(nodes), dtype=object)
    for index, node in enumerate(nodes):
        result[index] = node
    return result


def _boxed(node: Expression) -> np.ndarray:
    return vector([node]).reshape(())


def _elementwise(function: Callable[..., Expression], *operands: Any) -> Any:
    for operand in operands:
        if isinstance(operand, (np.ndarray, list, tuple)):
            break
    else:
        return function(*map(constant, operands))
    arrays = [_boxed(x) if isinstance(x, Expression) else np.asarray(x, dtype=object) for x in operands]
    together = np.broadcast(*arrays)
    return vector(function(*map(constant, items)) for items in together).reshape(together.shape)[()]


def _all_constant(*nodes: Expression) -> bool:
    """Of one node or two."""
    return nodes[0].operation == nodes[-1].operation == "constant"


def add(a: Expression, b: Expression) -> Expression:
    if _all_constant(a, b):
        return constant(a.label + b.label)
    return b if a is ZERO else a if b is ZERO else Expression("add", a, b)


def subtract(a: Expression, b: Expression) -> Expression:
    if _all_constant(a, b):
        return constant(a.label - b.label)
    return negative(b) if a is ZERO else a if b is ZERO else ZERO if a is b else Expression("subtract", a, b)


def multiply(a: Expression, b: Expression) -> Expression:
    if _all_constant(a, b):
        return constant(a.label * b.label)
    if a is ZERO or b is ZERO:
        return ZERO
    return b if a is ONE else a if b is ONE else Expression("multiply", a, b)


def negative(a: Expression) -> Expression:
    return constant(-a.label) if _all_constant(a) else Expression("negative", a)


def reciprocal(a: Expression) -> Expression:
    return constant(1 / a.label) if _all_constant(a) and a.label else Expression("reciprocal", a)


def divide(a: Expression, b: Expression) -> Expression:
    # Division is by far the slowest operation, and formulas divide by few things many times.
    return multiply(a, reciprocal(b))


def power(a: Expression, b: Expression) -> Expression:
    if _all_constant(b) and b.label == 0.5:
        return Expression("sqrt", a)
    if _all_constant(b) and b.label in (1.5, 2.5):
        return multiply(power(a, constant(b.label - 0.5)), Expression("sqrt", a))
    if not (_all_constant(b) and b.label.is_integer() and abs(b.label) <= LARGEST_UNROLLED_POWER):
        return Expression("pow", a, b)
    result = ONE
    for _ in range(int(abs(b.label))):
        result = multiply(result, a)
    return result if b.label >= 0 else reciprocal(result)


def absolute(a: Expression) -> Expression:
    return constant(abs(a.label)) if _all_constant(a) else Expression("fabs", a)


def _compare(relation: str, a: Expression, b: Expression) -> Expression:
    if _all_constant(a, b):
        return constant(getattr(operator, relation)(a.label, b.label))
    return Expression("compare", a, b, label=relation)


def _condition(node: Expression) -> Expression:
    return node if node.operation == "compare" else _compare("ne", node, ZERO)


def select(condition: Expression, a: Expression, b: Expression, operation: str = "select") -> Expression:
    if _all_constant(condition):
        return a if condition.label else b
    return a if a is b else Expression(operation, _condition(condition), a, b)


def rarely(condition: Any, exception: Any, rule: Any) -> Any:
    """`np.where`, for a condition that seldom holds: compiled code skips `exception` until it does."""
    if isinstance(condition, Expression):
        return select(condition, constant(exception), constant(rule), operation="rarely")
    return np.where(condition, exception, rule)


_RELATIONS = {
    "less": "lt",
    "less_equal": "le",
    "greater": "gt",
    "greater_equal": "ge",
    "equal": "eq",
    "not_equal": "ne",
}
_UFUNCS: dict[str, Callable[..., Expression]] = {
    "add": add,
    "subtract": subtract,
    "multiply": multiply,
    "divide": divide,
    "true_divide": divide,
    "negative": negative,
    "reciprocal": reciprocal,
    "power": power,
    "square": lambda a: multiply(a, a),
    "hypot": lambda a, b: Expression("sqrt", a * a + b * b),
    "absolute": absolute,
    "fabs": absolute,
    "tan": lambda a: divide(Expression("sin", a), Expression("cos", a)),
    "cosh": lambda a: (Expression("exp", a) + Expression("exp", -a)) * 0.5,
    "sinh": lambda a: Expression("tanh", a) * _UFUNCS["cosh"](a),
    "remainder": lambda a, b: a - b * Expression("floor", divide(a, b)),
    "sign": lambda a: _compare("gt", a, ZERO) - _compare("lt", a, ZERO),
    "maximum": lambda a, b: select(_compare("gt", a, b), a, b),
    "minimum": lambda a, b: select(_compare("lt", a, b), a, b),
    "logical_and": lambda a, b: _condition(select(a, _condition(b), ZERO)),
    "logical_or": lambda a, b: _condition(select(a, ONE, _condition(b))),
    "logical_not": lambda a: _compare("eq", a, ZERO),
    **{name: functools.partial(Expression, name) for name in ELEMENTARY},
    **{name: functools.partial(_compare, relation) for name, relation in _RELATIONS.items()},
}


def rebuilt(node: Expression, arguments: Sequence[Expression]) -> Expression:
    """The same operation on other arguments, simplified."""
    if all(map(operator.is_, arguments, node.arguments)):
        return node
    match node.operation:
        case "add" | "subtract" | "multiply" | "negative" | "reciprocal" | "fabs":
            return _UFUNCS[node.operation](*arguments)
        case "compare":
            return _compare(node.label, *arguments)
        case "select" | "rarely":
            return select(arguments[0], arguments[1], arguments[2], node.operation)
        case "stored" if _all_constant(*arguments):
            return arguments[0]
    return Expression(node.operation, *arguments, label=node.label)


def _attach(method: str, ufunc: str, reflected: bool = False) -> None:
    order = slice(None, None, -1 if reflected else 1)
    setattr(Expression, method, lambda *operands: _elementwise(_UFUNCS[ufunc], *operands[order]))


for _name, _ufunc in {"add": "add", "sub": "subtract", "mul": "multiply"}.items():
    _attach(f"__r{_name}__", _ufunc, reflected=True)
for _name, _ufunc in {
    "mod": "remainder",
    "truediv": "divide",
    "pow": "power",
    "and": "logical_and",
    "or": "logical_or",
}.items():
    _attach(f"__{_name}__", _ufunc)
    _attach(f"__r{_name}__", _ufunc, reflected=True)
for _ufunc, _name in (_RELATIONS | {"absolute": "abs", "logical_not": "invert"}).items():
    _attach(f"__{_name}__", _ufunc)
for _name in (*ELEMENTARY, "fabs", "hypot", "tan", "sinh", "cosh"):  # what NumPy calls on the items of an object array
    _attach(_name, _name)


class _Branches:
    """The outcomes assumed for Python's `if`, `max` and the like while a formula is traced."""

    assumed: dict[Expression, bool] | None = None

    class Undecided(BaseException):
        """Not an Exception, so that a formula's own `except` cannot swallow it."""

    @classmethod
    def decide(cls, condition: Expression) -> bool:
        if _all_constant(condition):
            return bool(condition.label)
        if cls.assumed is None:
            raise FormulaError("it branches on the state outside a traced formula")
        if condition not in cls.assumed:
            raise cls.Undecided(condition)
        return cls.assumed[condition]


def trace(formula: Callable[..., Any], *arguments: Any) -> np.ndarray:
    """The formula's result as a vector of expressions. Every branch is followed, and the results are merged."""
    paths = 0

    def follow(assumed: dict[Expression, bool]) -> np.ndarray:
        nonlocal paths
        paths += 1
        if paths > MOST_BRANCH_PATHS or len(assumed) > MOST_NESTED_BRANCHES:
            raise FormulaError("it has too many branches, or a loop that ends on the state. Use np.where for some")
        outer, _Branches.assumed = _Branches.assumed, assumed
        try:
            result = formula(*(a.copy() if isinstance(a, np.ndarray) else a for a in arguments))
            return vector([result] if isinstance(result, Expression) else np.ravel(np.asarray(result, dtype=object)))
        except _Branches.Undecided as undecided:
            (condition,) = undecided.args
        finally:
            _Branches.assumed = outer
        taken, not_taken = follow(assumed | {condition: True}), follow(assumed | {condition: False})
        return vector(select(condition, a, b) for a, b in zip(taken, not_taken, strict=True))

    return follow({})


def all_arguments(node: Expression) -> tuple[Expression, ...]:
    return node.arguments


def usual_arguments(node: Expression) -> tuple[Expression, ...]:
    """Without the exception of a `rarely`."""
    return node.arguments[::2] if node.operation == "rarely" else node.arguments


def walk(
    roots: Iterable[Expression],
    known: Container[Expression] = (),
    arguments: Callable[[Expression], Iterable[Expression]] = all_arguments,
) -> Iterator[Expression]:
    """Each node below the roots once, after its arguments, going no further than the `known` ones."""
    seen: set[Expression] = set()
    path: list[Expression] = []
    waiting = [iter(list(roots))]
    while waiting:
        for node in waiting[-1]:
            if node not in seen and node not in known:
                seen.add(node)
                path.append(node)
                waiting.append(iter(arguments(node)))
                break
        else:
            waiting.pop()
            if path and (node := path.pop()) not in known:
                yield node


def remembered(transform: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """Keep the latest results of a function whose arguments are all vectors of expressions.

    A steady case is set up again on each of its coarser grids, with the same formulas.
    """
    kept = functools.lru_cache(maxsize=MOST_REMEMBERED)(transform)

    @functools.wraps(transform)
    def recall(*vectors: Iterable[Any]) -> np.ndarray:
        return kept(*(tuple(map(constant, values)) for values in vectors)).copy()

    return recall
