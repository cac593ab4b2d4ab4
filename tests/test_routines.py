"""Compiled lists of calls: their order, their arguments, and what happens when one fails."""

import ctypes

import numpy as np
import pytest

import fluxwise
from fluxwise.parallel.routines import petsc_call, routine
from fluxwise.parallel.runtime import PETSc
from fluxwise.space.stages import StageEquations
from fluxwise_kernels.compiler.routine import Argument, Remember, Routine, ValueOf
from fluxwise_kernels.formulas.expression import scalar
from fluxwise_kernels.loops.scalars import Scalars


@pytest.fixture
def vectors():
    made = [PETSc.Vec().createWithArray(np.ones(size), comm=PETSc.COMM_SELF) for size in (3, 3, 4)]
    yield made
    for vector in made:
        vector.destroy()


def test_steps_run_in_order_and_read_their_values_when_called(vectors):
    (x, y, _), factor = vectors, np.zeros(1)
    steps = [
        lambda: factor.fill(x.sum()),
        petsc_call("VecScale", x, ValueOf(factor)),
        petsc_call("VecAXPY", Argument(0), -0.5, x),
    ]
    run = routine(steps)
    run(y.handle)
    run(y.handle)
    assert x.array.tolist() == [27] * 3 and y.array.tolist() == [1 - 1.5 - 13.5] * 3


def test_a_failing_step_ends_the_routine_with_its_own_error(vectors):
    (x, _, longer), reached = vectors, []
    with pytest.raises(PETSc.Error):
        routine([petsc_call("VecCopy", x, longer), lambda: reached.append(1)])()
    with pytest.raises(ZeroDivisionError):
        routine([lambda: 1 / 0, lambda: reached.append(2)])()
    assert not reached


def test_routines_of_one_shape_keep_their_own_numbers_as_callbacks():
    seen = np.zeros((2, 1), dtype=np.int64)
    routines = [Routine([Remember(Argument(1), own)]) for own in seen]
    for number, each in enumerate(routines, 5):
        assert ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_int64] * 2)(each.callback.value)(0, number) == 0
    assert seen.tolist() == [[5], [6]]


def test_an_assignment_reads_all_before_it_writes():
    scalars = Scalars()
    pair = scalars.view("pair", 2)
    a, b = scalar(("pair", 0)), scalar(("pair", 1))
    fibonacci = Routine([scalars.assigning({"pair": [b, a + b]})] * 10)
    pair[:] = 0, 1
    fibonacci()
    assert pair.tolist() == [55, 89]


@pytest.mark.parametrize("options", ["", "-ksp_type fgmres"])
def test_what_is_raised_within_a_linear_solve_reaches_the_caller(options, monkeypatch):
    def interrupt_the_third_product(equations):
        equations.evaluations += 1
        if equations.evaluations == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(StageEquations, "_count_one", interrupt_the_third_product)
    with pytest.raises(KeyboardInterrupt):
        fluxwise.run({"grid.cells": 16, "solver.krylov_iterations": 10}, options=options)
