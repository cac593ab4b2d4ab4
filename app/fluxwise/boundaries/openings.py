"""Openings that fix only what the incoming waves carry, and take the rest from inside."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fluxwise_kernels.formulas.expression import ZERO, scalar, vector

from ..laws import Euler
from ..laws.base import Law, dot, positive_indices
from ..laws.gas import Gas, Primitive, primitive_parts
from ..laws.navier_stokes import with_ambient_turbulence
from ..laws.traits import Trait, lacking
from .base import Beside, Boundary, Face, Given, key

SWITCH_WIDTH = 0.05  # of the flow's speed: a wave slower than that is partly incoming, which keeps Newton smooth
LIFT = "lift of the vortex"  # the scalar that a steady solve keeps equal to the lift on the walls
NEWTON_ITERATIONS = 3  # for an inlet's speed: its error is squared each time, from that of linear acoustics


@dataclass(frozen=True)
class Opening(Boundary):
    """A boundary that gives the state on its face. The ghost cells are extrapolated from that state."""

    def on_face(self, beside: Beside, inside: np.ndarray) -> Any:
        """The primitive variables on the face. `inside` has those of the flow, extrapolated to the face."""
        raise NotImplementedError

    def ghost(self, beside: Beside) -> Any:
        share = 1 if beside.slopes_at_openings else 0
        slope = beside.slope.copy()
        slope[beside.variables.scalars] = ZERO  # Otherwise a steep front would draw in more than is given.
        return beside.moved(self.on_face(beside, beside.moved(beside.first, share / 2)), share * beside.distance, slope)


@dataclass(frozen=True)
class GasOpening(Opening):
    needs = (Trait.IDEAL_GAS, Trait.GAS_VARIABLES)

    @classmethod
    def refusal(cls, law: Law) -> str | None:
        if isinstance(law, Gas):
            return super().refusal(law)
        return "that needs the Euler or Navier-Stokes equations. Use outflow or a state"


def entering_gas(beside: Beside, density: Any, velocity: np.ndarray, pressure: Any, scalars: Any) -> np.ndarray:
    """The gas that enters. Unless `scalars` are given, it has those of the initial state, and ambient turbulence."""
    at = beside.variables
    own = [beside.initial[index] for index in at.scalars if index not in at.turbulence]
    state = [density, *velocity, pressure, *(own if scalars is None else beside.value(scalars))]
    return vector(with_ambient_turbulence(beside.law, state))


def _at_pressure(law: Euler, inside: Primitive, normal: np.ndarray, pressure: Any) -> Primitive:
    """The state on the face when a shock or a rarefaction takes the gas inside to this pressure."""
    gamma, density, speed, ratio = law.gamma, inside.density, dot(inside.velocity, normal), pressure / inside.pressure
    sound = np.sqrt(gamma * inside.pressure / density)
    # A rarefaction that reaches the speed of sound can pull no harder: the opening is choked.
    sonic = np.minimum(np.maximum(2 + (gamma - 1) * speed / sound, 0.1) / (gamma + 1), 1)
    cooling = np.maximum(ratio ** ((gamma - 1) / (2 * gamma)), sonic)
    thinning = cooling ** (2 / (gamma - 1))
    expanded = [density * thinning, 2 * sound / (gamma - 1) * (1 - cooling), inside.pressure * thinning * cooling**2]

    strength = (gamma + 1) * ratio + gamma - 1
    shock_speed = sound * np.sqrt(strength / (2 * gamma))
    compression = strength / ((gamma - 1) * ratio + gamma + 1)
    shocked = [density * compression, shock_speed * (1 / compression - 1), pressure]
    swept_out = [density, 0, inside.pressure]
    density, gain, pressure = np.where(ratio > 1, np.where(speed > shock_speed, swept_out, shocked), expanded)
    return Primitive(density, inside.velocity + gain * normal, pressure, inside.scalars)


@dataclass(frozen=True)
class Outlet(GasOpening):
    """Gas leaves at a static `pressure`. If the flow reverses, it enters from a reservoir at that pressure.

    The reservoir is at `temperature`. Without one, it has the entropy that the gas beside the outlet had at the start.
    """

    kind = "outlet"
    pressure: Any = key("positive", required=True)
    temperature: Any = key("positive")
    scalars: Any = key("scalars")

    def on_face(self, beside: Beside, inside: np.ndarray) -> Any:
        law, normal, pressure = beside.law, beside.normal, beside.value(self.pressure)[0]
        gas = primitive_parts(law, inside)
        backflow = np.minimum(dot(gas.velocity, normal), 0)
        heating = 1 + (law.gamma - 1) / 2 * backflow**2 * law.slowness_squared(inside)
        pressure *= heating ** (law.gamma / (1 - law.gamma))
        state = _at_pressure(law, gas, normal, pressure)
        speed = dot(state.velocity, normal)
        if self.temperature is None:
            # Gas that took its entropy from inside would be tied to nothing, and drift to any temperature.
            initial = primitive_parts(law, beside.initial)
            density = initial.density * (state.pressure / initial.pressure) ** (1 / law.gamma)
        else:
            density = heating * state.pressure / (law.gas_constant * beside.value(self.temperature)[0])
        entering = entering_gas(beside, density, speed * normal, state.pressure, self.scalars)
        # Gradually, so that gas which slides along the opening is not stopped by the faintest backflow.
        width = SWITCH_WIDTH**2 * dot(state.velocity, state.velocity)
        share = np.where(speed < 0, speed**2 / (speed**2 + width), 0)
        return state.joined() + share * (entering - state.joined())


@dataclass(frozen=True)
class Inlet(GasOpening):
    """Gas enters from a reservoir at `total_pressure` and `total_temperature`, along `direction` or the normal.

    It chokes at the speed of sound. If the flow reverses, it leaves at the reservoir's pressure.
    """

    kind = "inlet"
    total_pressure: Any = key("positive", required=True)
    total_temperature: Any = key("positive", required=True)
    direction: Any = key("vector")
    scalars: Any = key("scalars")

    def on_face(self, beside: Beside, inside: np.ndarray) -> Any:
        law, normal, gamma = beside.law, beside.normal, beside.law.gamma
        reservoir = beside.value(self.total_pressure)[0]
        enthalpy = gamma / (gamma - 1) * law.gas_constant * beside.value(self.total_temperature)[0]
        direction = -normal if self.direction is None else beside.value(self.direction)
        direction = direction / np.sqrt(dot(direction, direction))

        def expanded(speed: Any) -> tuple[Any, Any]:
            cooling = 1 - speed**2 / (2 * enthalpy)
            pressure = reservoir * cooling ** (gamma / (gamma - 1))
            return gamma / (gamma - 1) * pressure / (enthalpy * cooling), pressure

        # The sound that leaves keeps p + rho c u_n, which with the reservoir's isentrope settles the speed.
        gas = primitive_parts(law, inside)
        impedance = np.sqrt(gamma * gas.pressure * gas.density)
        outgoing, slope = gas.pressure + impedance * dot(gas.velocity, normal), -impedance * dot(direction, normal)
        sonic = np.sqrt(2 * (gamma - 1) / (gamma + 1) * enthalpy)
        speed = np.minimum(np.maximum((reservoir - outgoing) / slope, 0), sonic)
        for _ in range(NEWTON_ITERATIONS):
            density, pressure = expanded(speed)
            speed += (pressure - slope * speed - outgoing) / (density * speed + slope)
            speed = np.minimum(np.maximum(speed, 0), sonic)
        density, pressure = expanded(speed)
        entering = entering_gas(beside, density, speed * direction, pressure, self.scalars)
        return np.where(outgoing > reservoir, _at_pressure(law, gas, normal, reservoir).joined(), entering)


@dataclass(frozen=True)
class VelocityInlet(GasOpening):
    """Gas enters at a subsonic `velocity` and a static `temperature`. Its pressure comes from inside."""

    kind = "velocity-inlet"
    velocity: Any = key("vector", required=True)
    temperature: Any = key("positive", required=True)
    scalars: Any = key("scalars")

    def fault(self, law: Law) -> str | None:
        assert isinstance(law, Euler)
        numbers = self.velocity, self.temperature, law.gamma, law.gas_constant
        is_known = all(type(value) in (int, float, tuple) for value in numbers)
        if is_known and dot(self.velocity, self.velocity) >= law.gamma * law.gas_constant * self.temperature:
            return "has a supersonic velocity, so its pressure cannot come from inside. Give it a whole state instead"
        return None

    def ghost(self, beside: Beside) -> Any:
        """Only its pressure is extrapolated, so that `flux` can read the given values from it."""
        inside = beside.moved(beside.first, beside.distance + 1 / 2 if beside.slopes_at_openings else 0)
        pressure = inside[beside.variables.pressure]
        density = pressure / (beside.law.gas_constant * beside.value(self.temperature)[0])
        return entering_gas(beside, density, beside.value(self.velocity), pressure, self.scalars)

    def flux(self, face: Face) -> Any:
        """The given gas's own. A numerical flux would let a jump in pressure drive mass too, and in slow flow much."""
        gas, pressure = primitive_parts(face.law, face.outside), face.primitive[face.variables.pressure]
        mass = gas.density * pressure / gas.pressure * dot(gas.velocity, face.normal)
        enthalpy = face.law.gamma / (face.law.gamma - 1) * gas.pressure / gas.density
        carried = mass * vector([1, *gas.velocity, enthalpy + dot(gas.velocity, gas.velocity) / 2, *gas.scalars])
        carried[face.variables.momentum] += pressure * face.normal
        return carried * abs(face.inward_area) - face.of_equilibrium - face.viscous_if_held


def _mach_squared(law: Euler, state: Primitive) -> Any:
    return state.density * dot(state.velocity, state.velocity) / (law.gamma * state.pressure)


@dataclass(frozen=True)
class FarField(Opening):
    """Waves that enter come from the distant `state`, and those that leave pass out unreflected.

    With `vortex`, the distant flow also has the circulation of a point vortex at that place, which carries the lift.
    """

    kind, needs = "far-field", (Trait.FLUID,)
    alternative = "This law's waves are not known, so give the state alone, with an upwind flux"
    state: Any = key("state", required=True)
    vortex: Any = key("point")

    def fault(self, law: Law) -> str | None:
        if self.vortex is None:
            return None
        if not isinstance(law, Euler) or lacking(law, GasOpening) or len(law.momentum) != 2:
            return "can have a vortex only in a 2D flow of an ideal gas. Remove that key"
        if isinstance(self.state, Given):
            return "can have a vortex only if its state is a list of numbers. Remove that key"
        if not 0 < _mach_squared(law, primitive_parts(law, np.array(self.state))) < 1:
            return "can have a vortex only in a subsonic stream. Remove that key"
        return None

    def _with_vortex(self, beside: Beside) -> np.ndarray:
        """Thomas and Salas, AIAA J. 24 (1986). The gas keeps the stream's total enthalpy and entropy."""
        law, stream = beside.law, primitive_parts(beside.law, beside.value(self.state))
        (x, y), (u, v), mach_squared = beside.position - self.vortex, stream.velocity, _mach_squared(law, stream)
        speed_squared = u * u + v * v
        circulation = scalar(LIFT) / (stream.density * np.sqrt(speed_squared))
        distance_squared = x * x + y * y - mach_squared * (u * y - v * x) ** 2 / speed_squared
        velocity = stream.velocity + vector([y, -x]) * (
            circulation * np.sqrt(1 - mach_squared) / (2 * np.pi * distance_squared)
        )
        cooling = 1 + (law.gamma - 1) / 2 * mach_squared * (1 - dot(velocity, velocity) / speed_squared)
        thinning = cooling ** (1 / (law.gamma - 1))
        return Primitive(
            stream.density * thinning, velocity, stream.pressure * thinning * cooling, stream.scalars
        ).joined()

    def on_face(self, beside: Beside, inside: np.ndarray) -> Any:
        law, far = beside.law, beside.value(self.state) if self.vortex is None else self._with_vortex(beside)
        mean = (inside + far) / 2
        waves, velocity = law.waves(mean, beside.normal), mean[beside.variables.velocity]
        width = SWITCH_WIDTH * np.sqrt(dot(velocity, velocity) + 1e-12 / waves.slowness_squared)
        nearness = [np.minimum(np.maximum(speed / width, -1), 1) for speed in waves.speeds]
        leaving = [1 / 2 + x * (3 - x * x) / 4 for x in nearness]
        state = far + vector(waves.join(vector(waves.split(inside - far)) * leaving))
        for index in positive_indices(law):  # the waves are linear, and a strong one may overshoot
            state[index] = np.maximum(state[index], np.minimum(inside[index], far[index]) / 4)
        return state
