"""How Newton's linear systems are solved: the KSP's settings, its first guess, and the forcing term."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from ..case.schema import Leg, SolverSettings
from ..foundation.errors import InputError
from ..parallel.options import Options
from ..parallel.runtime import PETSc
from ..space.stages import StageEquations
from .pseudo_time import LinearPseudoTime

GAMMA = ETA_MAX = 0.9
SOLVED = 1e-15  # a fixed count ends early here, where another iteration could only break down
DEFAULT_RESTART = 30
NEEDS_TRANSPOSE = ("bicg", "cgne", "cgls", "lsqr", "tsirm")


def kelley_forcing(residuals: list[float], previous: float, stopping_tolerance: float) -> float:
    """Eisenstat and Walker's second choice with Kelley's safeguards, which no version of PETSc's has."""
    if len(residuals) < 2 or not residuals[-1] or not residuals[-2]:
        return ETA_MAX
    eta = GAMMA * (residuals[-1] / residuals[-2]) ** 2
    if GAMMA * previous**2 > 0.1:
        eta = max(eta, GAMMA * previous**2)
    return min(ETA_MAX, max(eta, stopping_tolerance / (2 * residuals[-1])))


def _krylov_defaults(iterations: int | None, tolerance: float | None) -> dict[str, object]:
    # No absolute tolerance, so that the tallies are solved for even when the flow is steady. No divergence test,
    # as the Euler guess rightly multiplies the residual by the CFL number.
    defaults: dict[str, object] = {"ksp_atol": 1e-300, "ksp_divtol": 1e100}
    if iterations is not None:
        restart = min(iterations, DEFAULT_RESTART)
        defaults |= {"ksp_max_it": iterations, "ksp_converged_maxits": "", "ksp_rtol": SOLVED}
        defaults |= {"ksp_gmres_restart": restart, "ksp_gmres_preallocate": ""}
    elif tolerance is not None:
        defaults["ksp_rtol"] = tolerance
    return defaults


class LinearSolver:
    """Sets up a SNES's KSP, and prepares each of its solves."""

    def __init__(
        self, ksp: Any, equations: StageEquations, jacobian: Any, settings: SolverSettings, options: Options
    ) -> None:
        self._ksp, self._equations, self._settings = ksp, equations, settings
        equations.space.owner.lend_to(self)
        self._forcing = ETA_MAX
        self.pseudo: LinearPseudoTime | None = None
        self.lead_in_iterations = 0
        is_krylov = settings.method == "newton-krylov"
        self._uses_kelley = (
            is_krylov
            and settings.krylov_iterations is None
            and settings.linear_tolerance is None
            and "ksp_rtol" not in options.chosen
            and not options.is_on("snes_ksp_ew")
        )
        legs = settings.lead_in or ()
        schedule = [(leg.pseudo, leg.step or 1.0) for leg in legs if leg.pseudo] if is_krylov else settings.schedule
        if schedule:
            self.pseudo = LinearPseudoTime(equations, jacobian, schedule, options)
        if is_krylov:
            defaults = _krylov_defaults(settings.krylov_iterations, settings.linear_tolerance)
            if "ksp_max_it" in options.chosen:
                defaults = {name: value for name, value in defaults.items() if "gmres" not in name}
            options.default(**defaults)
        elif "ksp_type" in options.chosen:
            raise InputError('-ksp_type contradicts solver.method = "newton-pseudo-time". Use newton-krylov')
        else:
            ksp.setType(PETSc.KSP.Type.PYTHON)
            ksp.setPythonContext(self.pseudo)
        self._legs = [self._leg(number, leg, jacobian, options) for number, leg in enumerate(legs)]

    def _leg(self, number: int, leg: Leg, jacobian: Any, options: Options) -> Callable[[Any, Any], None]:
        if self.pseudo and leg.pseudo:
            return partial(
                self.pseudo.improve, schedule=[(leg.pseudo, leg.step or 1.0)] * leg.iterations, from_zero=False
            )
        space, prefix = self._equations.space, f"lead_in_{number}_"
        defaults = _krylov_defaults(leg.iterations, None) | {"pc_type": "none", "ksp_type": leg.krylov}
        options.default(**{prefix + name: value for name, value in defaults.items()})
        ksp = space.owner.own(PETSc.KSP().create(space.comm))
        ksp.setOptionsPrefix(prefix)
        ksp.setOperators(jacobian)
        with options.blamed(also={prefix + "ksp_type": str(leg.krylov)}):
            ksp.setFromOptions()
        _check_type(ksp, "solver.lead_in")
        ksp.setInitialGuessNonzero(True)

        def improve(rhs: Any, y: Any) -> None:
            ksp.solve(rhs, y)
            self.lead_in_iterations += ksp.getIterationNumber()

        return improve

    def finish_set_up(self, jacobian: Any) -> None:
        """Call once the KSP has read its options."""
        ksp = self._ksp
        _check_type(ksp, "-ksp_type")
        if self._settings.consistent or self._legs:
            if ksp.getType() == "preonly":
                raise InputError("-ksp_type preonly takes no first guess. Set solver.consistent = false")
            ksp.setInitialGuessNonzero(True)
        # Now, so that contradictory options and a lack of memory show before any work. Chebyshev's needs products.
        if ksp.getType() != "chebyshev":
            ksp.setOperators(jacobian)
            ksp.setUp()

    def prepare(self, residual: Any, y: Any, norms: list[float], stopping_tolerance: float) -> None:
        """The pre-solve hook. SNES solves J y = F and subtracts y, so the explicit Euler guess is y = F."""
        if self._settings.consistent:
            residual.copy(y)
        elif self._ksp.getInitialGuessNonzero():
            y.set(0.0)  # SNES leaves the last update there
        for improve in self._legs:
            improve(residual, y)
        if self._uses_kelley:
            self._forcing = kelley_forcing(norms, self._forcing, stopping_tolerance)
            self._ksp.setTolerances(rtol=max(self._forcing, SOLVED))


def _check_type(ksp: Any, source: str) -> None:
    if ksp.getType() in NEEDS_TRANSPOSE:
        raise InputError(
            f"{source}: {ksp.getType()} needs the Jacobian's transpose or entries, which a matrix-free solver lacks. "
            "Use gmres, bcgs, tfqmr or the like"
        )
