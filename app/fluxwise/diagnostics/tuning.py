"""The scalars by which the scheme follows the flow's own sizes, so that no default depends on the units."""

from __future__ import annotations

import numpy as np

from ..case import Case
from ..parallel.runtime import MPI
from ..space.discretisation import Space
from ..terms.formulas import CUTOFF_SPEED, FLOW_SPEED
from ..terms.inviscid import VELOCITY_AMPLITUDE
from ..terms.recorded import formulas_of
from .measures import Measures

DEFAULT_SMOOTHING = 2.0
OUTGROWN = 1.9  # a variable's amplitude is renewed when its range has grown by this
UNDISTURBED = 1e-12  # of a variable's scale
LEAST_AMPLITUDE = 1e-140  # for a variable that is zero and has no flux: its square must not underflow


class Tuning:
    def __init__(self, space: Space, case: Case) -> None:
        self._space, self._smoothing = space, case.space.smoothing
        self.is_all_mach = formulas_of(case.problem).is_all_mach(case.space.flux)
        self.cutoff, self._speeds = 1e300, space.scalars.places([CUTOFF_SPEED, FLOW_SPEED]).tolist()
        self.set_speeds(self.cutoff, 0.0)

    def mean_state(self, totals: list[float]) -> tuple[np.ndarray, list[float]]:
        """With the mean of the law's coefficients."""
        space = self._space
        local = np.array([np.sum(values * space.grid.volumes) for values in space.fields.own_coefficients()])
        space.comm.Allreduce(MPI.IN_PLACE, local)
        return np.array(totals) / space.grid.total_volume, (local / space.grid.total_volume).tolist()

    def calibrate_outflow(self, totals: list[float]) -> None:
        """Any flux near the real one, and the same on all ranks, makes the outflow tally more exact."""
        law = self._space.description.law
        flux = law.compute(np.concatenate(law.fluxes), *self.mean_state(totals))
        self._space.typical_flux[:] = np.where(np.isfinite(flux), flux, 0.0).reshape(law.dimensions, -1)

    def first_amplitudes(self, measures: Measures) -> list[float]:
        """Each primitive variable's range. One that is still uniform is taken to be as disturbed as the others."""
        law, ranges = self._space.description.law, np.array(measures.ranges)
        slopes = law.compute(law.primitive_slopes, *self.mean_state(measures.totals))
        scales = np.abs(np.nan_to_num(slopes, posinf=0, neginf=0)).reshape(law.size, -1) @ measures.scales()
        disturbance = min(1.0, max([UNDISTURBED, *(ranges[scales > 0] / scales[scales > 0])]))
        return np.maximum(
            np.where(ranges > UNDISTURBED * scales, ranges, disturbance * scales), LEAST_AMPLITUDE
        ).tolist()

    def follow_amplitudes(self, amplitudes: list[float], measures: Measures) -> None:
        """They change seldom, so that the scheme is the same from step to step."""
        for index, now in enumerate(measures.ranges):
            if now > OUTGROWN * amplitudes[index]:
                amplitudes[index] = now
                self.set_amplitudes(amplitudes)

    def set_amplitudes(self, amplitudes: list[float]) -> None:
        speeds = [amplitudes[index] for index in self._space.description.law.variables.velocity]
        self._space.scalars.update({VELOCITY_AMPLITUDE: max(speeds, default=0.0)})
        # This falls more slowly than the differences at a smooth extremum, which therefore keeps its order.
        grid = self._space.grid
        sizes = grid.topology.cells[0] if grid.is_box else (1,) * grid.dimensions  # then the field "fineness" has them
        self._space.scalars.update({
            ("smoothing", axis, index): (self._smoothing or DEFAULT_SMOOTHING * amplitude) * size**-1.5
            for axis, size in enumerate(sizes)
            for index, amplitude in enumerate(amplitudes)
        })  # fmt: skip

    def follow_step(self, measures: Measures, dt: float) -> None:
        """For implicit steps. Sound that a step resolves keeps its true damping, and the rest counts as pressure."""
        cfl = measures.cfl_rate * dt / max(1, len(self._space.grid.geometry.axes))
        self.set_speeds(max(measures.flow_speed, measures.wave_speed / (cfl or 1.0)), measures.flow_speed)

    def set_speeds(self, cutoff: float, flow_speed: float) -> None:
        self.cutoff = cutoff
        values, (at_cutoff, at_flow) = self._space.scalars.values, self._speeds
        values[at_cutoff], values[at_flow] = cutoff, flow_speed

    def slowness(self, measures: Measures) -> float:
        """By how much the all-Mach flux's damping of pressure exceeds that of an ordinary upwind flux."""
        return max(1.0, measures.wave_speed / self.cutoff) if self.is_all_mach else 1.0
