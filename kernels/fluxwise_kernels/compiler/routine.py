"""A list of calls, compiled into one C function.

On a small grid a sweep takes a microsecond or two, and Python would take ten times that to pass its arguments on.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .native import Row, shared_row

ARGUMENTS = 4
PYTHON_RAISED = -1
PARAMETERS = ", ".join(f"i64 %argument{number}" for number in range(ARGUMENTS))
FUNCTION_TYPE = ctypes.PYFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * (1 + ARGUMENTS))  # it raises what a step raised
PYTHON_API = ("PyGILState_Ensure", "PyObject_CallNoArgs", "Py_DecRef", "PyGILState_Release")
# A table starts with the routine's own address and those of PYTHON_API.
CALL_PYTHON = f"""
define internal i32 @python(ptr %table, i64 %callable) noinline nounwind {{
%functions = load [5 x ptr], ptr %table
%ensure = extractvalue [5 x ptr] %functions, 1
%call = extractvalue [5 x ptr] %functions, 2
%forget = extractvalue [5 x ptr] %functions, 3
%release = extractvalue [5 x ptr] %functions, 4
%lock = call i32 %ensure()
%result = call i64 %call(i64 %callable)
call void %forget(i64 %result)
call void %release(i32 %lock)
%raised = icmp eq i64 %result, 0
%code = select i1 %raised, i32 {PYTHON_RAISED}, i32 0
ret i32 %code
}}"""
WITH_OWN_TABLE = f"""
define i32 @row({PARAMETERS}) nounwind {{
%table = load ptr, ptr @writable_word
%routine = load ptr, ptr %table
%code = call i32 %routine(ptr %table, {PARAMETERS})
ret i32 %code
}}"""


class Argument(NamedTuple):
    """One of the routine's own, which are integers or pointers."""

    number: int


class ValueOf(NamedTuple):
    """The first entry of an array of doubles or of 64-bit integers, when the call is made."""

    array: np.ndarray


class Call(NamedTuple):
    """The C function at an address. An array among its arguments stands for a pointer to it."""

    function: int
    arguments: Sequence[int | float | np.ndarray | Argument | ValueOf]
    returns_error: bool = False
    keeps: Any = None
    """What must live as long as the call can be made."""


class Remember(NamedTuple):
    """Put an argument into an array of 64-bit integers, where a Python step can find it."""

    argument: Argument
    array: np.ndarray


Step: TypeAlias = Call | Remember | Callable[[], object]


def address_of_function(function: Any) -> int:
    """Of one that ctypes has found."""
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class _Writer:
    """The code depends only on the kinds of the steps, so that it can be cached. All numbers are in a table."""

    def __init__(self) -> None:
        self.table = [0, *(address_of_function(getattr(ctypes.pythonapi, name)) for name in PYTHON_API)]
        self.lines = [f"define i32 @row(ptr %table, {PARAMETERS}) nounwind {{"]

    def emit(self, instruction: str) -> str:
        self.lines.append(f"%v{len(self.lines)} = {instruction}")
        return f"%v{len(self.lines) - 1}"

    def word(self, kind: str, value: int) -> str:
        place = self.emit(f"getelementptr i64, ptr %table, i64 {len(self.table)}")
        self.table.append(value)
        return f"{kind} {self.emit(f'load {kind}, ptr {place}')}"

    def argument(self, given: Any) -> str:
        if isinstance(given, Argument):
            return f"i64 %argument{given.number}"
        if isinstance(given, ValueOf):
            kind = {"float64": "double", "int64": "i64"}[given.array.dtype.name]
            place = self.word("ptr", given.array.ctypes.data)
            return f"{kind} {self.emit(f'load {kind}, {place}')}"
        if isinstance(given, float):
            return self.word("double", np.array(given).view(np.int64).item())
        return self.word("i64", given.ctypes.data if isinstance(given, np.ndarray) else given)

    def step(self, step: Step) -> None:
        if isinstance(step, Remember):
            place = self.word("ptr", step.array.ctypes.data)
            self.lines.append(f"store {self.argument(step.argument)}, {place}")
        elif not isinstance(step, Call):
            self.leave_on(self.emit(f"call i32 @python(ptr %table, {self.word('i64', id(step))})"))
        elif step.returns_error:
            self.leave_on(self.emit(f"call i32 {self.call(step)}"))
        else:
            self.lines.append(f"call void {self.call(step)}")

    def call(self, call: Call) -> str:
        function = self.word("ptr", call.function).removeprefix("ptr ")
        return f"{function}({', '.join(map(self.argument, call.arguments))})"

    def leave_on(self, code: str) -> None:
        is_fine, label = self.emit(f"icmp eq i32 {code}, 0"), len(self.lines)
        self.lines += [f"br i1 {is_fine}, label %on{label}, label %out{label}"]
        self.lines += [f"out{label}:", f"ret i32 {code}", f"on{label}:"]


class Routine:
    """Takes its steps in order, until a C function returns an error code, which it returns, or a Python one raises."""

    def __init__(self, steps: Iterable[Step], error: Callable[[int], Exception] = RuntimeError) -> None:
        self._steps, self._error, writer = list(steps), error, _Writer()
        for step in self._steps:
            writer.step(step)
        self._code = shared_row("\n".join([*writer.lines, "ret i32 0", "}", CALL_PYTHON]))
        self._table = np.array([self._code.address, *writer.table[1:]], dtype=np.int64)
        self._function, self._table_address = FUNCTION_TYPE(self._code.address), self._table.ctypes.data

    def __call__(self, first: int = 0, second: int = 0, third: int = 0, fourth: int = 0) -> None:
        if code := self._function(self._table_address, first, second, third, fourth):
            raise self._error(code)

    @cached_property
    def _entry(self) -> Row:
        entry = Row(WITH_OWN_TABLE)
        entry.write_word(self._table_address)
        return entry

    @property
    def callback(self) -> ctypes.c_void_p:
        """For C code to call while this object lives. If a step raises, it gets PYTHON_RAISED."""
        return ctypes.c_void_p(self._entry.address)
