"""An upwind flux for the Euler equations whose dissipation follows the speed of the flow, not that of sound."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .gas import Gas, carried, conserved_parts
from .riemann import flux_hll
from .traits import Trait, needs

SHOCK = 0.4  # the relative jump in pressure at which the flux is half HLL


def _share_of_pressure(mach: Any) -> Any:
    """How much of a side's pressure acts on a face that it approaches at this Mach number, less one half."""
    mach = np.minimum(np.maximum(mach, -1), 1)
    return mach * (3 - mach * mach) / 4


@needs(Trait.GAS)
def flux_all_mach(
    law: Gas,
    left: np.ndarray,
    right: np.ndarray,
    axis: int,
    cutoff: Any = math.inf,
    least_speed: Any = 0.0,
    jumps_beside: Any = 0.0,
) -> np.ndarray:
    """Upwind from Mach 1e-6 to strong shocks, with no carbuncle and no pressure checkerboard.

    Kitamura and Shima's SLAU2 (J. Comput. Phys. 245 (2013), 62-83), in which a jump in pressure drives mass at the
    speed `cutoff` where that is below the speed of sound. `least_speed` adds the damping that a preconditioner needs.

    In a shock it turns into the HLL flux, which damps what would grow into a carbuncle. A face that lies across the
    shock's front has no jump of its own, and knows of it by `jumps_beside`: the pressure's relative jumps, squared.
    """
    (rho_l, v_l, p_l), (rho_r, v_r, p_r) = law.split(left), law.split(right)
    sound = (law.sound_speed(left) + law.sound_speed(right)) / 2
    speed = np.sqrt((sum(v_l * v_l) + sum(v_r * v_r)) / 2)
    mach_l, mach_r = v_l[axis] / sound, v_r[axis] / sound

    mean = (rho_l * abs(v_l[axis]) + rho_r * abs(v_r[axis])) / (rho_l + rho_r)
    parting = np.minimum(np.maximum(-mach_l, 0), 1) * np.minimum(np.maximum(mach_r, 0), 1)
    from_l = rho_l * (v_l[axis] + mean + parting * (abs(v_l[axis]) - mean))
    from_r = rho_r * (v_r[axis] - mean - parting * (abs(v_r[axis]) - mean))
    # By the speed across the face. The whole speed would leave stripes of pressure along a supersonic stream.
    slowness = (1 - np.minimum(mean / sound, 1)) ** 2
    mass = (from_l + from_r - slowness * np.maximum(1 / sound, 1 / cutoff) * (p_r - p_l)) / 2

    share_l, share_r = _share_of_pressure(mach_l), _share_of_pressure(mach_r)
    damping = np.maximum(speed, least_speed) * (share_l - share_r) * (rho_l + rho_r) * sound
    pressure = (p_l + p_r + (share_l + share_r) * (p_l - p_r) + damping) / 2

    # In this form the two parts' derivatives sum to that of the mass flux, even where the flux is exactly zero.
    forward, backward = (mass + abs(mass)) / 2, (mass - abs(mass)) / 2
    momentum = forward * v_l + backward * v_r
    momentum[axis] += pressure
    enthalpy_l = (conserved_parts(law, left).energy + p_l) / rho_l
    enthalpy_r = (conserved_parts(law, right).energy + p_r) / rho_r
    scalars = forward * carried(law, left) + backward * carried(law, right)
    sharp = np.array([mass, *momentum, forward * enthalpy_l + backward * enthalpy_r, *scalars])

    jumps = (2 * ((p_r - p_l) / (p_r + p_l)) ** 2 + jumps_beside) ** 2
    return sharp + jumps / (jumps + SHOCK**4) * (flux_hll(law, left, right, axis) - sharp)
