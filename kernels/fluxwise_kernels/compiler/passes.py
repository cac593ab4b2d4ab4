"""Cut a stencil formula into passes, each a row function that knows where its operands lie."""

from __future__ import annotations

import functools
import graphlib
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..formulas.calculus import substitute
from ..formulas.expression import Expression, rebuilt, scalar, vector, walk
from ..formulas.stencil import CELLS, HERE, Offset, within_layer
from .native import Row, compile_row
from .vector_code import Operand, Reduction, RowWork

MARGIN = 8  # room for ghost cells before a scratch row, a whole vector so that the row stays aligned
TALLIES = "tallies"
TALLY_NUMBER = Expression("lane")
"""In the TALLIES: 0 for the first, 1 for the second."""
MOST_PREFETCHED = 2
TIME = "time"
"""A scalar of this name means (TIME, stage) within a stage."""
Side = tuple[int, int]


class Result(NamedTuple):
    """What a sweep yields: in every cell, in the cells along one (axis, side) of the domain, or in the TALLIES.

    `outputs` maps (array, stage) to its values. `reductions` maps the name of a scalar to what is gathered into it.
    """

    outputs: Mapping[tuple[str, int], Iterable[Any]]
    reductions: Mapping[Any, tuple[Reduction, Any]] = {}
    where: Side | str | None = None

    def values(self) -> list[Expression]:
        gathered = [value for _, value in self.reductions.values()]
        return list(vector([*(value for values in self.outputs.values() for value in values), *gathered]))


class Place(NamedTuple):
    """A row of an array, a field, a layer or the accumulators, `offset` from the row at hand."""

    kind: str
    name: Hashable
    stage: int = 0
    offset: Offset = HERE
    width: int = 1


@dataclass
class Layer:
    """Its values are wanted from `low` cells before the block to `high` beyond it, along each axis."""

    name: Hashable
    values: dict[Expression, int] = field(default_factory=dict)
    low: np.ndarray = field(default_factory=lambda: np.full(3, MARGIN))
    high: np.ndarray = field(default_factory=lambda: np.full(3, -MARGIN))
    oldest: np.ndarray = field(default_factory=lambda: np.full(3, MARGIN))
    """How far behind the sweep's front its values are still read."""


@dataclass
class Pass:
    row: Row
    places: list[Place]
    scalars: list[Hashable]
    layer: Layer | None
    where: Side | str | None
    reductions: Mapping[Any, tuple[Reduction, Any]]


def _reads(values: Iterable[Expression]) -> list[Expression]:
    return [node for node in walk(values, arguments=within_layer) if node.operation == "stored"]


def find_layers(results: Sequence[Result]) -> dict[Hashable, Layer]:
    """In an order in which each follows those that it reads."""
    roots = [value for result in results for value in result.values()]
    layers: dict[Hashable, Layer] = {}
    for node in walk(roots):
        if node.operation == "stored":
            values = layers.setdefault(node.label[0], Layer(node.label[0])).values
            values.setdefault(node.arguments[0], len(values))
    reads = {name: dict.fromkeys(node.label for node in _reads(layer.values)) for name, layer in layers.items()}
    order = list(graphlib.TopologicalSorter({name: [to for to, _ in reads[name]] for name in layers}).static_order())
    front = Layer(None, low=np.zeros(3, int), high=np.zeros(3, int))
    for reader, labels in [(front, [n.label for n in _reads(roots)]), *((layers[n], reads[n]) for n in order[::-1])]:
        for name, offset in labels:
            layer = layers[name]
            layer.low = np.minimum(layer.low, reader.low + offset)
            layer.high = np.maximum(layer.high, reader.high + offset)
            layer.oldest = np.minimum(layer.oldest, reader.high + offset)
    return {name: layers[name] for name in order}


class _Lowering:
    """Replaces a formula's references by loads from numbered slots, and its scalars' names by numbers."""

    def __init__(self, layers: Mapping[Hashable, Layer], pitch: int) -> None:
        self._layers, self._pitch = layers, pitch
        self.slots: dict[Place, int] = {}
        self.scalars: dict[Hashable, int] = {}
        self._done: dict[int, dict[Expression, Expression]] = {}

    def operand(self, place: Place) -> Operand:
        row = place._replace(offset=(0, *place.offset[1:]))
        slot = self.slots.setdefault(row, len(self.slots))
        return Operand(slot, place.width, self._pitch if place.kind in ("layer", "field") else 0, place.offset[0])

    def __call__(self, values: Iterable[Any], stage: int = 0) -> list[Expression]:
        roots, done = list(vector(values)), self._done.setdefault(stage, {})
        for node in walk(roots, done, lambda node: () if node.operation == "stage" else within_layer(node)):
            done[node] = self._lowered(node, stage, done)
        return [done[root] for root in roots]

    def _lowered(self, node: Expression, stage: int, done: Mapping[Expression, Expression]) -> Expression:
        match node.operation:
            case "stage":
                return self(node.arguments, node.label)[0]
            case "stored":
                layer = self._layers[node.label[0]]
                place = Place("layer", layer.name, stage, node.label[1], len(layer.values))
                return self.operand(place).item(layer.values[node.arguments[0]])
            case "field":
                return self.operand(Place("field", node.label[0], offset=node.label[1])).item(0)
            case "array":
                name, width, index = node.label
                return self.operand(Place("array", name, stage, width=width)).item(index)
            case "scalar":
                name = (TIME, stage) if node.label == TIME else node.label
                return scalar(self.scalars.setdefault(name, len(self.scalars)))
        return rebuilt(node, [done[argument] for argument in node.arguments])


_compiled = functools.lru_cache(maxsize=128)(compile_row)  # many sweeps share their layers


def _layer_passes(
    layer: Layer, lowering: Callable[[], _Lowering], prefetch: Sequence[Place], fused: bool
) -> list[Pass]:
    """The layer itself, and then its patches on the domain's sides."""

    def variant(which: int) -> list[Expression]:
        return [value.arguments[which] if value.operation == "patched" else value for value in layer.values]

    def compiled(values: Iterable[Expression], where: Side | None) -> Pass:
        lower = lowering()
        stores = ((lower.operand(Place("layer", layer.name, width=len(layer.values))), tuple(lower(values))),)
        soon = () if where else prefetch
        operands = tuple(Operand(len(lower.slots) + at, place.width) for at, place in enumerate(soon))
        row = _compiled(RowWork(stores, prefetch=operands, exact=bool(where), fused=fused))
        return Pass(row, [*lower.slots, *soon], list(lower.scalars), layer, where, {})

    usual = variant(0)
    passes = [compiled(usual, None)]
    just_stored = [Expression("stored", value, label=(layer.name, HERE)) for value in layer.values]
    known = {value: load for value, load in zip(usual, just_stored, strict=True) if value.arguments}
    for axis in {value.label for value in layer.values if value.operation == "patched"}:
        for side in (0, 1):
            if not all(a is b for a, b in zip(variant(1 + side), usual, strict=True)):
                passes.append(compiled(substitute(variant(1 + side), known, known.values()), (axis, side)))
    return passes


def _result_pass(result: Result, lower: _Lowering, fused: bool) -> Pass:
    stores = []
    for (name, stage), values in result.outputs.items():
        lowered = lower(values)
        stores.append((lower.operand(Place("array", name, stage, width=len(lowered))), tuple(lowered)))
    reductions = [(kind, lower([value])[0]) for kind, value in result.reductions.values()]
    slot = lower.operand(Place("accumulators", None)).slot if reductions else 0
    row = _compiled(RowWork(tuple(stores), tuple(reductions), slot, fused=fused))
    return Pass(row, list(lower.slots), list(lower.scalars), None, result.where, result.reductions)


def compile_passes(results: Sequence[Result], layers: Mapping[Hashable, Layer], pitch: int, fused: bool) -> list[Pass]:
    """In the order in which they run on a row. A layer's rows lie `pitch` doubles apart."""
    lowering = functools.partial(_Lowering, layers, pitch)
    closing = [_result_pass(result, lowering(), fused) for result in results]
    passes = _layer_passes(layers[CELLS], lowering, (), fused) if CELLS in layers else []
    # The layers in between need no main memory, which leaves the bus free to fetch what the others will want.
    wanted = {place.name: place for done in closing[:1] for place in done.places if place.kind == "array"}
    streams = [place._replace(kind="closing", stage=0) for place in wanted.values()]
    for place in passes[0].places if passes else ():
        if place.kind == "array":
            streams = [place._replace(kind="ahead"), *(other for other in streams if other.name != place.name)]
    between = [layer for layer in layers.values() if layer.name != CELLS]
    for number, layer in enumerate(between):
        # Nearly always as many, so that sweeps with different closing passes can share a layer's code.
        count = MOST_PREFETCHED if len(streams) > 2 or len(between) == 1 else 1
        own = (streams[number :: len(between)] or streams[-1:]) * count
        passes += _layer_passes(layer, lowering, own[:count], fused)
    return passes + closing
