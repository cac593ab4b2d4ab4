"""Run one of races.py's problems in PyClaw's classic solver, with its Fortran kernels and the MC limiter.

Arguments: the problem, the cells along an axis, and a .npy file for the first component. Prints the seconds.
"""

import sys
import time

import numpy as np
from clawpack import pyclaw, riemann

name, cells = sys.argv[1], int(sys.argv[2])
dimensions, half, end = {"pulse": (2, 1, 0.6), "shu-osher": (1, 5, 1.8), "dam-break": (2, 2.5, 1.5)}[name]
domain = pyclaw.Domain([-half] * dimensions, [half] * dimensions, [cells] * dimensions)
state, points = pyclaw.State(domain, 3), domain.grid.p_centers
state.q[:] = 0
if name == "pulse":
    solver = pyclaw.ClawSolver2D(riemann.acoustics_2D)
    state.problem_data.update(rho=1.0, bulk=1.0, zz=1.0, cc=1.0)
    state.q[0] = np.exp(-25 * (points[0] ** 2 + points[1] ** 2))
elif name == "dam-break":
    solver = pyclaw.ClawSolver2D(riemann.shallow_roe_with_efix_2D)
    state.problem_data.update(grav=1.0)
    state.q[0] = 1.0 + (np.hypot(*points) < 0.5)
else:
    solver = pyclaw.ClawSolver1D(riemann.euler_with_efix_1D)
    state.problem_data.update(gamma=1.4)
    is_behind = points[0] < -4
    density = np.where(is_behind, 3.857143, 1 + 0.2 * np.sin(5 * points[0]))
    speed, pressure = np.where(is_behind, 2.629369, 0), np.where(is_behind, 10.33333, 1)
    state.q[:] = density, density * speed, pressure / 0.4 + density * speed**2 / 2
solver.all_bcs = pyclaw.BC.periodic if name == "pulse" else pyclaw.BC.extrap
solver.limiters, solver.max_steps, solver.dt_initial = pyclaw.limiters.tvd.MC, 10**6, half / cells / 10
solution = pyclaw.Solution(state, domain)
solver.setup(solution)
solver.dt = solver.dt_initial
started = time.perf_counter()
solver.evolve_to_time(solution, end)
print(time.perf_counter() - started)
np.save(sys.argv[3], solution.q[0].T)
