"""Tell when a steady solve is getting nowhere, and say only what the evidence shows about why."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..foundation.errors import SolverError
from ..parallel.runtime import PETSc
from ..terms.limiters import limiter_none
from .cells import Cells
from .control import UNSOLVED_SHARE
from .progress import SteadyProgress

PATIENCE = 100  # steps in which the residual must halve
PURPOSEFUL = 1.5  # or else the state must end so much further away than it got in their first half, as a shock walks
NEWTON_STEPS = 3  # so many steps of the longest kind close any balance that can be closed by half
LEAST_STREAK = 10  # steps of steady gain that explain a solve which has failed anyway
OUTGROWN = 10.0  # a mean that moves by so many standard deviations is no front that fills the domain
EXPLOSIVE = 1e3  # nor does a front's gain grow by this factor
SAMPLING = 0.05  # a smaller imbalance may come from sampling a source whose exact integral balances
RECOVERING = 10.0  # a residual that is so far below its recent median is no swing of an unsteady flow
DIVERGED = 1e4  # times the first residual: far beyond what the swings of an unsteady flow give
LARGE_IMBALANCE, MOSTLY = 0.5, 0.9  # a total that gains half of its throughput in so many of the steps is not swinging
RESTLESS = 1e-3  # of its variation: a state that moves less in each step is chattering, not flowing


class Sample(NamedTuple):
    """What one step left. Arrays have an entry for each watched total."""

    imbalances: np.ndarray
    """Signed, and zero where the balance is met."""
    gains: np.ndarray
    """The net rates."""
    means: np.ndarray
    spreads: np.ndarray
    """Standard deviations over the cells."""
    is_newtons: bool
    unsolved: float
    moved: float
    """The step's largest change of any variable, over that variable's variation."""


class StallWatch:
    def __init__(self, cells: Cells, names: Sequence[str], options: Sequence[str]) -> None:
        """`options` are the words of those that the user gave to PETSc."""
        self._cells, self._names, self._options = cells, names, options
        self._samples = deque[Sample](maxlen=PATIENCE)
        self._mark, self._spare = cells.space.vector(), cells.space.vector()
        self._marked_at, self._reach = -1, 0.0
        self._drops = deque[float](maxlen=PATIENCE)

    def _distance(self, a: PETSc.Vec, b: PETSc.Vec, steady: SteadyProgress) -> float:
        cells = self._cells
        self._spare.waxpy(-1.0, a, b)
        return float(cells.total(np.abs(cells.read(self._spare)).sum(axis=0)) @ steady.weights)

    def note(self, sample: Sample) -> None:
        self._samples.append(sample)

    def forget(self) -> None:
        """Steps that were kept short on purpose are no evidence."""
        self._samples.clear()

    def _streak(self, total: int) -> list[Sample]:
        """The latest steps in which the total's net rate has had its present sign, and at most twice its size."""
        streak: list[Sample] = []
        for sample in reversed(self._samples):
            now = self._samples[-1]
            has_same_sign = sample.imbalances[total] * now.imbalances[total] > 0
            if not has_same_sign or abs(sample.gains[total]) > 2 * abs(now.gains[total]):
                break
            streak.insert(0, sample)
        return streak

    def runaway(self, has_failed: bool = False) -> str | None:
        """Which total cannot be balanced, if the steps so far show one."""
        for total, name in enumerate(self._names):
            if len(streak := self._streak(total)) <= NEWTON_STEPS:
                continue
            now, half_way = streak[-1], streak[len(streak) // 2]
            rise = (now.means[total] - half_way.means[total]) * np.sign(now.gains[total])
            has_outgrown = rise > max(OUTGROWN * now.spreads[total], abs(half_way.means[total]) / 4)
            # Steps that leave the total where it was show only that the solver is stuck.
            has_moved = rise > now.spreads[total] or (rise > 0 and now.gains[total] / half_way.gains[total] > 2)
            if has_moved and (
                all(sample.is_newtons and sample.unsolved < UNSOLVED_SHARE for sample in streak[-NEWTON_STEPS:])
                or (len(streak) == PATIENCE and (has_outgrown or now.gains[total] / half_way.gains[total] > EXPLOSIVE))
                or (has_failed and len(streak) >= LEAST_STREAK)
            ):
                is_slight = bool(abs(now.imbalances[total]) < SAMPLING)
                way, cure = ("growing", "leave") if now.gains[total] > 0 else ("falling", "enter")
                return (
                    f"there is no steady state to reach from this start: the total of {name} keeps {way}. Its net gain "
                    f"is {now.gains[total]:.3g} per unit of time, or {100 * abs(now.imbalances[total]):.3g}% of all "
                    f"that passes through, and {len(streak)} steps have not lessened that. Check the sources, and give "
                    f"it a boundary through which it can {cure}; or follow it with time.steady = false"
                    + (
                        ". If the sources should cancel exactly, make their sum over the cells zero"
                        if is_slight
                        else ""
                    )
                )
        return None

    def refuse_to_go_on(self, state: PETSc.Vec, steady: SteadyProgress, steps: int, most_steps: int) -> None:
        """Call it before each step. Raises SolverError if the solve should end."""
        if reason := self.runaway() or self._stall(state, steady, steps):
            raise SolverError(reason)
        if steps >= most_steps:
            raise SolverError(
                f"the flow is not steady after {steps} steps: the residual is {steady.drop:.1e} of its first value, "
                f"and the imbalance {max(steady.imbalances):.1e}. Raise time.max_steps{self._lasting_imbalance('. ')}"
            )

    def _stall(self, state: PETSc.Vec, steady: SteadyProgress, steps: int) -> str | None:
        is_overdue = steps - steady.best_step >= PATIENCE
        self._drops.append(steady.drop)
        # After a long detour the residual may be falling fast, and yet not be back at its best.
        is_recovering = steady.drop == min(list(self._drops)[-PATIENCE // 2 :]) < np.median(self._drops) / RECOVERING
        if is_overdue and (is_recovering or self._distance(state, self._mark, steady) > PURPOSEFUL * self._reach):
            steady.best_step, is_overdue = steps, False
        if self._marked_at != steady.best_step:
            state.copy(self._mark)
            self._marked_at, self._reach = steady.best_step, 0.0
        elif steps - steady.best_step <= PATIENCE / 2:
            self._reach = max(self._reach, self._distance(state, self._mark, steady))
        if not is_overdue:
            return None
        options = f"First try it without the PETSc options {' '.join(self._options)}. " * bool(self._options)
        return (
            f"the steady solve stalled: in {PATIENCE} steps its residual has not halved, and is {steady.drop:.1e} of "
            f"its first value. {options}{self._cause(steady)}"
        )

    def _lasting_imbalance(self, lead: str = "") -> str:
        """It proves nothing, but a flow that only swings does not gain in step after step."""
        if len(self._samples) < PATIENCE / 2:
            return ""
        ways = np.sign(self._samples[-1].means - self._samples[0].means)
        shares = np.mean([sample.imbalances * ways > LARGE_IMBALANCE for sample in self._samples], axis=0)
        trends = [
            f"{name} has kept {'growing' if way > 0 else 'falling'}"
            for name, way, share in zip(self._names, ways, shares, strict=True)
            if share > MOSTLY
        ]
        cure = "Check the sources and the boundaries, or follow it with time.steady = false"
        return (
            f"{lead}The total of {' and of '.join(trends)}, so there may be no steady state. {cure}" if trends else ""
        )

    def _cause(self, steady: SteadyProgress) -> str:
        if lasting := self._lasting_imbalance():
            return lasting
        if steady.has_borrowed_start and steady.drop > DIVERGED:
            return "The solver has lost its way after the coarser grid's start. Try time.coarse_grids = false"
        failed = sum(sample.unsolved > UNSOLVED_SHARE for sample in self._samples)
        moved = float(np.median([sample.moved for sample in self._samples]))
        if failed > len(self._samples) / 4:
            return f'{failed} of those steps could not solve their linear system. Try solver.preconditioner = "direct"'
        description, cure = self._cells.space.description, ""
        if description.gravity is not None and not description.cells.has_equilibrium:
            return (
                f"Each step still changes the state by about {moved:.0e} of its variation. Under gravity the scheme "
                "itself stirs gas at rest, so give the problem an equilibrium. If it stalls with one too, run it with "
                "time.steady = false"
            )
        if "muscl" in description.scheme.reconstruction and description.scheme.limiter is not limiter_none:
            cure = ". A limiter that switches can cause that: use a smooth limiter"
        if moved > RESTLESS:
            return (
                f"Each step still changes the state by about {moved:.0e} of its variation, yet it keeps returning. So "
                f"the flow is probably unsteady, or a shock does not settle: run it with time.steady = false{cure}"
            )
        return (
            f"Each step changes the state by only about {moved:.0e} of its variation, so the solver is at fault and "
            f"not the flow{cure or '. Start nearer to the steady state, or run it with time.steady = false'}"
        )
