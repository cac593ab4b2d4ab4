"""The built-in problems. Each is a function whose arguments are the keys of a case's [problem] table."""

from collections.abc import Callable

from . import from_files, shocks, smooth
from .base import Problem

PROBLEMS: dict[str, Callable[..., Problem]] = {
    "isentropic-vortex": smooth.isentropic_vortex,
    "advected-wave": smooth.advected_wave,
    "density-wave": smooth.density_wave,
    "burgers-wave": smooth.burgers_wave,
    "gresho-vortex": smooth.gresho_vortex,
    "kelvin-helmholtz": smooth.kelvin_helmholtz,
    "taylor-green": smooth.taylor_green,
    "euler-riemann": shocks.euler_riemann,
    "sod": shocks.sod,
    "burgers-riemann": shocks.burgers_riemann,
    "dam-break": shocks.dam_break,
    "four-quadrant": shocks.four_quadrant,
    "blast-in-a-box": shocks.blast_in_a_box,
    "array": from_files.array,
}
