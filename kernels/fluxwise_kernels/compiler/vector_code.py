"""Write recorded formulas as an LLVM loop over one row of cells, in explicit vector instructions.

The function is `void row(i64 count, i64* addresses, double* scalars)`. Stating the vectors outright makes a user's
flux as fast as ours, where an auto-vectoriser would give up on interleaved components or a logarithm. The only
liberty taken with IEEE arithmetic is the fused multiply-add.

A formula's constants are not in the code. The code reads them from a table, so another viscosity, gamma or boundary
value needs no new compilation. That costs little, since a processor loads a literal from memory too.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Container, Iterable, Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from ..formulas.expression import ZERO, Expression, usual_arguments, vector, walk
from .elementary import EXPANSIONS

PREDICATES = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}
ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul"}
DOUBLES_PER_CACHE_LINE = 8
NUMBERS = "numbers"
"""The name of the table of constants."""
FOLDED = (0.0, 1.0, -1.0, math.inf, -math.inf)
"""These stay in the code, where they save instructions."""


class Operand(NamedTuple):
    """`width` numbers for each cell, at `addresses[slot]`.

    With no `pitch` a cell's numbers are adjacent, as in a PETSc vector. With one, each number has a row of its own,
    `pitch` doubles after the last, and the first cell is `shift` into it. Such rows must be padded to a whole vector,
    which a store overwrites unless it is told to be `exact`.
    """

    slot: int
    width: int
    pitch: int = 0
    shift: int = 0

    def item(self, index: int) -> Expression:
        return Expression("load", label=(self, index))

    def read(self) -> np.ndarray:
        return vector(map(self.item, range(self.width)))


class Reduction(Enum):
    """How a value is gathered over the cells. Each has an accumulator of two vectors; only EXACT uses the second."""

    SUM = 0
    EXACT = 1
    """Kahan's sum: a drift of 1e-16 must show in a total of millions of cells."""
    MAX = 2


class RowWork(NamedTuple):
    """What a row function does with each cell. It reads everything first, so an output may overwrite its input."""

    stores: Sequence[tuple[Operand, Iterable[Expression]]]
    reductions: Sequence[tuple[Reduction, Expression]] = ()
    accumulator_slot: int = 0
    prefetch: Sequence[Operand] = ()
    exact: bool = False
    fused: bool = True
    """Without fused multiply-adds, equal formulas give equal bits wherever they stand."""


def row_function(work: RowWork, lanes: int) -> tuple[str, tuple[float, ...]]:
    """The function's LLVM code, and what its table of constants must hold."""
    writer = _Writer(lanes, work.exact, work.fused)
    return writer.function(work), tuple(writer.numbers)


def _is_tabled(node: Expression) -> bool:
    return node.operation == "constant" and node.label not in FOLDED


def _sharing_a_branch(first: Expression, nodes: list[Expression], known: Container[Expression]) -> list[Expression]:
    """The `rarely` nodes that have the first one's condition, but for those that need the result of another."""

    def is_alike(node: Expression) -> bool:
        return node.operation == "rarely" and node.arguments[0] is first.arguments[0]

    others, later = [node for node in nodes if is_alike(node) and node is not first], set[Expression]()
    for node in walk(others, known):
        if any(argument in later or (is_alike(argument) and argument not in known) for argument in node.arguments):
            later.add(node)
    return [first, *(node for node in others if node not in later and node not in known)]


class _Writer:
    def __init__(self, lanes: int, exact: bool, fused: bool) -> None:
        self.lanes, self.exact, self.fusing = lanes, exact, "contract" if fused else ""
        self.real, self.integer, self.flag = (f"<{lanes} x {kind}>" for kind in ("double", "i64", "i1"))
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.declarations: dict[str, None] = {}
        self.bases: dict[int, str] = {}
        self.block = "loop"
        self.names = 0
        self.numbers: list[float] = []
        self.compared: dict[str, dict[Expression, str]] = {}

    def function(self, work: RowWork) -> str:
        stores = [(operand, list(results)) for operand, results in work.stores]
        roots = [value for _, results in stores for value in results] + [value for _, value in work.reductions]
        values = self.invariants(roots)
        for operand in work.prefetch:
            self.prefetch(operand)
        packed = dict.fromkeys(n.label[0] for n in walk(roots) if n.operation == "load" and not n.label[0].pitch)
        for operand in packed:
            values.update(zip(operand.read(), self.load_packed(operand), strict=True))
        self.evaluate(roots, values)
        for operand, results in stores:
            self.store(operand, [self.number(result, values) for result in results])
        for index, (kind, value) in enumerate(work.reductions):
            if value is not ZERO:  # an accumulator that is left alone reads as zero
                self.accumulate(kind, self.number(value, values), work.accumulator_slot, index)
        return "\n".join([
            "define void @row(i64 %count, ptr noalias %addresses, ptr noalias %scalars) nounwind {",
            "entry:", *self.entry, "br label %loop",
            "loop:", f"%first = phi i64 [0, %entry], [%next, %{self.block}]",
            "%left = sub i64 %count, %first", f"%whole = icmp sge i64 %left, {self.lanes}",
            *self.lines,
            f"%next = add i64 %first, {self.lanes}", "%more = icmp slt i64 %next, %count",
            "br i1 %more, label %loop, label %done", "done:", "ret void", "}",
            f"@{NUMBERS} = dso_local global [{len(self.numbers) + 1} x double] zeroinitializer, align 64",
            *self.declarations, '!0 = !{!"branch_weights", i32 2000, i32 1}',
        ])  # fmt: skip

    def invariants(self, roots: list[Expression]) -> dict[Expression, str]:
        """Compute before the loop what is the same in every cell."""
        found: dict[Expression, None] = {}
        for node in walk(roots):
            if node.operation not in ("load", "rarely") and all(argument in found for argument in node.arguments):
                found[node] = None
        values: dict[Expression, str] = {}
        self.evaluate([node for node in found if node.arguments], values)
        self.entry, self.lines = self.entry + self.lines, []
        return values

    def accumulate(self, kind: Reduction, value: str, slot: int, index: int) -> None:
        real = self.real
        places = [
            self.emit(f"getelementptr {real}, ptr {self.base(slot)}, i64 {2 * index + half}") for half in range(2)
        ]
        so_far = self.emit(f"load {real}, ptr {places[0]}, align 8")
        neutral = self.reals(-math.inf if kind is Reduction.MAX else 0.0)
        value = self.emit(f"select {self.flag} {self.mask(1, 0)}, {real} {value}, {real} {neutral}")
        if kind is Reduction.EXACT:
            value = self.emit(f"fsub {real} {value}, {self.emit(f'load {real}, ptr {places[1]}, align 8')}")
        if kind is Reduction.MAX:
            is_greater = self.emit(f"fcmp ogt {real} {value}, {so_far}")
            result = self.emit(f"select {self.flag} {is_greater}, {real} {value}, {real} {so_far}")
        else:
            result = self.emit(f"fadd {real} {so_far}, {value}")
        self.lines.append(f"store {real} {result}, ptr {places[0]}, align 8")
        if kind is Reduction.EXACT:
            excess = self.emit(f"fsub {real} {self.emit(f'fsub {real} {result}, {so_far}')}, {value}")
            self.lines.append(f"store {real} {excess}, ptr {places[1]}, align 8")

    def fresh(self) -> str:
        self.names += 1
        return f"v{self.names}"

    def emit(self, instruction: str) -> str:
        name = f"%{self.fresh()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def call(self, returned: str, name: str, *arguments: tuple[str, str]) -> str:
        self.declarations[f"declare {returned} @{name}({', '.join(kind for kind, _ in arguments)})"] = None
        text = f"call {returned} @{name}({', '.join(' '.join(argument) for argument in arguments)})"
        if returned != "void":
            return self.emit(text)
        self.lines.append(text)
        return ""

    def begin(self, block: str) -> None:
        self.lines.append(f"{block}:")
        self.block = block

    def literal(self, kind: str, items: Iterable[object]) -> str:
        return f"<{', '.join(f'{kind} {item}' for item in items)}>"

    def reals(self, value: float) -> str:
        return self.literal("double", [f"0x{struct.pack('>d', value).hex()}"] * self.lanes)

    def integers(self, value: int) -> str:
        return self.literal("i64", [value] * self.lanes)

    def broadcast(self, kind: str, value: str) -> str:
        wide = f"<{self.lanes} x {kind}>"
        one = self.emit(f"insertelement {wide} undef, {kind} {value}, i32 0")
        return self.emit(f"shufflevector {wide} {one}, {wide} undef, <{self.lanes} x i32> zeroinitializer")

    def base(self, slot: int) -> str:
        if slot not in self.bases:
            base = self.bases[slot] = f"%base{slot}"
            self.entry.append(f"{base}.at = getelementptr ptr, ptr %addresses, i64 {slot}")
            self.entry.append(f"{base} = load ptr, ptr {base}.at")
        return self.bases[slot]

    def address(self, operand: Operand, offset: int) -> str:
        stride = 1 if operand.pitch else operand.width
        cell = self.emit(f"getelementptr [{stride} x double], ptr {self.base(operand.slot)}, i64 %first")
        return self.emit(f"getelementptr double, ptr {cell}, i64 {offset + operand.shift}")

    def prefetch(self, operand: Operand) -> None:
        for offset in range(0, operand.width * self.lanes, DOUBLES_PER_CACHE_LINE):
            where = ("ptr", self.address(operand, offset))
            self.call("void", "llvm.prefetch.p0", where, ("i32", "0"), ("i32", "2"), ("i32", "1"))

    def mask(self, width: int, part: int) -> str:
        """Which lanes of the `part`th vector of a packed operand lie inside the row."""
        cells = [(part * self.lanes + lane) // width for lane in range(self.lanes)]
        return self.emit(f"icmp slt {self.integer} {self.literal('i64', cells)}, {self.broadcast('i64', '%left')}")

    def fork_on_tail(self) -> tuple[str, str, str]:
        whole, tail, after = self.fresh(), self.fresh(), self.fresh()
        self.lines.append(f"br i1 %whole, label %{whole}, label %{tail}, !prof !0")
        return whole, tail, after

    def load_packed(self, operand: Operand) -> list[str]:
        # Only the loads differ at the row's end. The arithmetic is shared, so a cell's result is the same
        # to the last bit wherever a tile or a rank ends.
        parts = range(operand.width)
        whole, tail, after = self.fork_on_tail()
        self.begin(whole)
        plain = [self.emit(f"load {self.real}, ptr {self.address(operand, p * self.lanes)}, align 8") for p in parts]
        self.lines.append(f"br label %{after}")
        self.begin(tail)
        masked = [
            self.call(
                self.real, f"llvm.masked.load.v{self.lanes}f64.p0", ("ptr", self.address(operand, p * self.lanes)),
                ("i32", "8"), (self.flag, self.mask(operand.width, p)), (self.real, self.reals(1.0)),
            )
            for p in parts
        ]  # fmt: skip
        self.lines.append(f"br label %{after}")
        self.begin(after)
        pairs = zip(plain, masked, strict=True)
        return self.unpack([self.emit(f"phi {self.real} [{a}, %{whole}], [{b}, %{tail}]") for a, b in pairs])

    def store(self, operand: Operand, values: list[str]) -> None:
        def write(masked: bool) -> None:
            for part, value in enumerate(values):
                where = self.address(operand, part * (operand.pitch or self.lanes))
                if not masked:
                    self.lines.append(f"store {self.real} {value}, ptr {where}, align 8")
                    continue
                mask = self.mask(1, 0) if operand.pitch else self.mask(operand.width, part)
                store = f"llvm.masked.store.v{self.lanes}f64.p0"
                self.call("void", store, (self.real, value), ("ptr", where), ("i32", "8"), (self.flag, mask))

        if operand.pitch:
            write(self.exact)
            return
        values = self.pack(values)
        whole, tail, after = self.fork_on_tail()
        for block in (whole, tail):
            self.begin(block)
            write(block == tail)
            self.lines.append(f"br label %{after}")
        self.begin(after)

    def gather(self, vectors: Sequence[str], positions: Iterable[int]) -> str:
        """A vector of the given positions in the vectors laid end to end."""
        picks = [divmod(position, self.lanes) for position in positions]
        first, *others = dict.fromkeys(source for source, _ in picks)
        result, order = vectors[first], [lane for _, lane in picks]
        for other in others or [first]:
            order = [self.lanes + lane if source == other else order[at] for at, (source, lane) in enumerate(picks)]
            result = self.emit(
                f"shufflevector {self.real} {result}, {self.real} {vectors[other]}, "
                f"<{self.lanes} x i32> {self.literal('i32', order)}"
            )
            order = list(range(self.lanes))
        return result

    def unpack(self, vectors: list[str]) -> list[str]:
        """From cell after cell to one vector for each component. Halving an even width saves shuffles."""
        width, size = len(vectors), len(vectors) * self.lanes
        if width % 2:
            return [self.gather(vectors, range(component, size, width)) for component in range(width)]
        starts = range(0, size, 2 * self.lanes)
        even, odd = (
            self.unpack([self.gather(vectors, range(start + parity, start + 2 * self.lanes, 2)) for start in starts])
            for parity in (0, 1)
        )
        return [value for pair in zip(even, odd, strict=True) for value in pair]

    def pack(self, vectors: list[str]) -> list[str]:
        groups, count = len(vectors), len(vectors)
        if count % 2 == 0:
            groups, vectors = 2, self.pack(vectors[0::2]) + self.pack(vectors[1::2])
        length = count * self.lanes // groups
        order = [at % groups * length + at // groups for at in range(count * self.lanes)]
        return [self.gather(vectors, order[start : start + self.lanes]) for start in range(0, len(order), self.lanes)]

    def evaluate(self, roots: Iterable[Expression], values: dict[Expression, str]) -> None:
        nodes = list(walk(roots, values, usual_arguments))
        for node in nodes:
            if node in values or _is_tabled(node):
                continue
            if node.operation == "rarely":
                self.branch(_sharing_a_branch(node, nodes, values), values)
            else:
                values[node] = self.operation(node, values)

    def number(self, node: Expression, values: dict[Expression, str]) -> str:
        if _is_tabled(node):
            # Each use has its own entry, so that the code stays the same when two constants happen to be equal.
            where = self.emit(f"getelementptr double, ptr @{NUMBERS}, i64 {len(self.numbers)}")
            self.numbers.append(node.label)
            return self.broadcast("double", self.emit(f"load double, ptr {where}, !invariant.load !{{}}"))
        if node.operation == "compare":
            return self.emit(f"uitofp {self.flag} {values[node]} to {self.real}")
        return values[node]

    def operation(self, node: Expression, values: dict[Expression, str]) -> str:
        real, name = self.real, node.operation
        if name == "select":
            return self.blend(node, self.alternative(node, 2, values), values)
        arguments = [self.number(argument, values) for argument in node.arguments]
        match name:
            case "constant":
                return self.reals(node.label)
            case "lane":
                return self.literal("double", [f"{lane}.0" for lane in range(self.lanes)])
            case "scalar":
                where = self.emit(f"getelementptr double, ptr %scalars, i64 {node.label}")
                return self.broadcast("double", self.emit(f"load double, ptr {where}"))
            case "load":
                operand, index = node.label
                return self.emit(f"load {real}, ptr {self.address(operand, index * operand.pitch)}, align 8")
            case "add" | "subtract" | "multiply":
                return self.emit(f"{ARITHMETIC[name]} {self.fusing} {real} {arguments[0]}, {arguments[1]}")
            case "negative":
                return self.emit(f"fneg {self.fusing} {real} {arguments[0]}")
            case "rounded":  # as if it had been stored: no multiply-add is fused across it
                return self.call(real, f"llvm.arithmetic.fence.v{self.lanes}f64", (real, arguments[0]))
            case "reciprocal":
                return self.emit(f"fdiv {real} {self.reals(1.0)}, {arguments[0]}")
            case "compare":
                flags = self.emit(f"fcmp {PREDICATES[node.label]} {real} {arguments[0]}, {arguments[1]}")
                self.compared[flags] = dict(zip(node.arguments, arguments, strict=True))
                return flags
            case "log" | "exp" | "tanh" | "pow":
                expansion = EXPANSIONS[name](*node.arguments)
                self.evaluate([expansion], values)
                return values[expansion]
            case "power of two":  # of a whole number, which the sum leaves in the last bits
                total = self.emit(f"fadd {real} {arguments[0]}, {self.reals(2.0**52 + 1023)}")
                bits = self.emit(f"bitcast {real} {total} to {self.integer}")
                bits = self.emit(f"shl {self.integer} {bits}, {self.integers(52)}")
                return self.emit(f"bitcast {self.integer} {bits} to {real}")
            case "mantissa" | "exponent":
                return self.bit_field(name, arguments[0])
        function = f"llvm.{name.removeprefix('libm ')}.v{self.lanes}f64"
        return self.call(real, function, *((real, argument) for argument in arguments))

    def bit_field(self, field: str, value: str) -> str:
        bits = self.emit(f"bitcast {self.real} {value} to {self.integer}")
        if field == "mantissa":
            kept, power_of_two = self.emit(f"and {self.integer} {bits}, {self.integers(2**52 - 1)}"), 0
        else:
            kept, power_of_two = self.emit(f"lshr {self.integer} {bits}, {self.integers(52)}"), 52
        bits = self.emit(f"or {self.integer} {kept}, {self.integers((1023 + power_of_two) << 52)}")
        number = self.emit(f"bitcast {self.integer} {bits} to {self.real}")
        return number if field == "mantissa" else self.emit(f"fsub {self.real} {number}, {self.reals(2.0**52 + 1023)}")

    def alternative(self, choice: Expression, place: int, values: dict[Expression, str]) -> str:
        """LLVM sees a maximum only if the comparison and the choice use one load of a constant."""
        node = choice.arguments[place]
        return self.compared[values[choice.arguments[0]]].get(node) or self.number(node, values)

    def blend(self, choice: Expression, usual: str, values: dict[Expression, str]) -> str:
        flags, chosen = values[choice.arguments[0]], self.alternative(choice, 1, values)
        return self.emit(f"select {self.flag} {flags}, {self.real} {chosen}, {self.real} {usual}")

    def branch(self, choices: list[Expression], values: dict[Expression, str]) -> None:
        """Skip the exceptions of these choices unless their common condition holds in some lane."""
        self.evaluate([choice.arguments[2] for choice in choices], values)
        flags, rules = values[choices[0].arguments[0]], [self.alternative(choice, 2, values) for choice in choices]
        before, likely, rare, after = self.block, self.fresh(), self.fresh(), self.fresh()
        self.lines.append(f"br i1 {self.is_nowhere(flags)}, label %{after}, label %{likely}, !prof !0")
        self.begin(likely)  # unless it held only in the lanes beyond the row's end
        inside = self.emit(f"and {self.flag} {flags}, {self.mask(1, 0)}")
        self.lines.append(f"br i1 {self.is_nowhere(inside)}, label %{after}, label %{rare}")
        self.begin(rare)
        self.evaluate([choice.arguments[1] for choice in choices], scope := dict(values))
        blends, rare = [self.blend(*pair, scope) for pair in zip(choices, rules, strict=True)], self.block
        self.lines.append(f"br label %{after}")
        self.begin(after)
        for choice, rule, blend in zip(choices, rules, blends, strict=True):
            values[choice] = self.emit(f"phi {self.real} [{rule}, %{before}], [{rule}, %{likely}], [{blend}, %{rare}]")

    def is_nowhere(self, flags: str) -> str:
        return self.emit(f"icmp eq i{self.lanes} {self.emit(f'bitcast {self.flag} {flags} to i{self.lanes}')}, 0")
