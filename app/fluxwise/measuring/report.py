"""From the fits to a verdict, as data and as text."""

from __future__ import annotations

import collections
import itertools
import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .caveats import Caveat
from .fit import TOLERANCE, WORST_UNCERTAINTY, Fit, Obstacle

TRUE_SPEED, TOO_SLOW, TOO_FAST, CANNOT_TELL = "true speed", "too slow", "too fast", "cannot tell"
WIDEST_ALL_CLEAR = 0.05  # An all-clear needs a c that is known at least this well.
MOST_ROWS = 12

REASONS = {
    Obstacle.UNCHANGED: "nothing changes from frame to frame. The flow is steady, or the solver has stopped, or the "
    "change is lost in rounding",
    Obstacle.ROUNDED: "the values are too coarsely rounded for so small a change. Write them with more digits "
    "(writePrecision in OpenFOAM), or take frames further apart",
    Obstacle.ROUNDED_TIMES: "the times in the files may be too coarsely rounded for frames so close. Give the exact "
    "ones with --times or --spacing",
    Obstacle.STEADY: "the change is too small to stand out from the errors of the mesh. The flow is nearly steady, "
    "or has come back to the same state, or is barely resolved. Give frames between which a resolved feature moves "
    "by a cell or so",
    Obstacle.FAR_APART: "the frames are too far apart, or their times are not in the units of the flow. Give frames "
    "between which the flow moves by a few cells at most",
    Obstacle.OTHER_EQUATIONS: "the change does not fit these equations. Check the variables and the constants. A "
    "force, a source or strong numerical damping has this effect too",
}
SHARPER = {
    Obstacle.ROUNDED: "The values are coarsely rounded, so write them with more digits",
    Obstacle.ROUNDED_TIMES: "The times may be rounded, so give the exact ones with --times or --spacing",
    Obstacle.STEADY: "The change is small beside the errors of the mesh, so a finer mesh would tell more",
    Obstacle.FAR_APART: "The frames are rather far apart, so more or closer ones would tell more",
    Obstacle.OTHER_EQUATIONS: "The misfit is large, as it is with numerical damping, with a term that these equations "
    "lack, or with a c that varies from place to place",
}
SUSPECTS = {
    "gamma": "Another ratio of specific heats would explain it: give --gamma",
    "gas_constant": "Another gas constant would explain it: give --gas-constant",
    "viscosity": "A viscosity would explain it, the fluid's or the scheme's: give --viscosity",
    "gravity": "A uniform force would explain it: give --gravity",
    "density": "A pressure that is not kinematic would explain it: give --density",
    "damping": "Diffusion would explain it, whether the scheme's own or one that these equations lack",
    "source": "A source that the law lacks would explain it",
}
BYSTANDER = (
    "the change is too small or too quick to follow. That is usual for a variable that plays little part, such as "
    "the density of a slow flow"
)
NO_BUMPS = "the mesh has too few cells away from its boundaries. Give frames on a finer mesh"
NOT_A_LAG = (
    "An unfinished solve does not do that, so the input is in doubt. Check that the pressure and the temperature are "
    "absolute, that --gamma and --gas-constant are right, and that the frames are in the order of their times."
)
LIQUID = " If this is a liquid, give --incompressible and --density."
CURES = (
    "Take more inner iterations or outer correctors, or tighten their tolerance, until c no longer changes.",
    "Do not relax the last iteration. In OpenFOAM, set the factors of UFinal, hFinal and their kin to 1.",
    "With dual time stepping, raise the pseudo-time CFL number or shorten the physical step.",
    "In Fluxwise, set solver.consistent = true.",
)


@dataclass(frozen=True)
class Finding:
    """For one variable, over the intervals between frames that can tell its c."""

    c: float
    misfit: float
    uncertainty: float
    allowance: float
    is_off: bool
    is_in_doubt: bool
    """Whether c would be a warning if only the constants were sure."""
    is_true: bool
    limit: float
    """How far c must be from 1 for a warning."""


def _is_true(fit: Fit | Finding) -> bool:
    return abs(1 - fit.c) <= max(TOLERANCE, fit.uncertainty)


def _finding(fits: Sequence[Fit], lengths: np.ndarray) -> Finding | None:
    told = [index for index, fit in enumerate(fits) if not fit.obstacle]
    if not told:
        return None
    spreads = np.array([max(TOLERANCE, fits[index].uncertainty + fits[index].allowance) for index in told])
    c, misfit, uncertainty, allowance, firmness = (
        float(np.average([getattr(fits[index], name) for index in told], weights=lengths[told] / spreads**2))
        for name in ("c", "misfit", "uncertainty", "allowance", "firmness")
    )
    mean = Fit(0, c, misfit, uncertainty, allowance, firmness, None, fits[told[0]].weakness, is_told=True)
    # One interval among many is no warning, since a start or a restart can upset it.
    is_lasting = any(a.is_off and b.is_off for a, b in itertools.pairwise(fits))
    is_off = mean.is_off or is_lasting or 2 * sum(fit.is_off for fit in fits) >= len(told)
    is_in_doubt = not is_off and abs(1 - c) > mean.limit
    is_true = _is_true(mean) and not any(fit.is_off for fit in fits)
    return Finding(c, misfit, uncertainty, allowance, is_off, is_in_doubt, is_true, mean.limit)


def _swamped(found: dict[str, Finding]) -> list[str]:
    """The variables that the scheme's errors may dominate, and whose c differs from that of the best resolved one.

    Such errors do not fit the equations closely. So a variable that does, with a clearly different c, is kept.
    """
    best = min(found.values(), key=lambda finding: finding.uncertainty + finding.allowance, default=None)
    return [
        name
        for name, finding in found.items()
        if best
        and finding.allowance > max(WORST_UNCERTAINTY, 2 * best.allowance)
        and abs(finding.c - best.c) > max(TOLERANCE, finding.uncertainty + best.uncertainty)
        and not (finding.uncertainty <= WIDEST_ALL_CLEAR and abs(finding.c - best.c) > WIDEST_ALL_CLEAR + best.limit)
    ]


def _in_doubt(found: dict[str, Finding]) -> list[str]:
    """The variables whose c a wrong constant could explain, unless another variable proves the same c."""
    proven = [finding for finding in found.values() if finding.is_off]
    return [
        name
        for name, finding in found.items()
        if finding.is_in_doubt and not any(abs(finding.c - other.c) <= finding.limit + other.limit for other in proven)
    ]


def _not_a_lag(found: dict[str, Finding], fits: dict[str, list[Fit]]) -> str | None:
    """Why these factors cannot be the work of a solver that stops early, if they cannot."""
    for name in found:
        if backwards := [fit.c for fit in fits[name] if fit.is_off and fit.c < -fit.limit]:
            return f"The {name} changes against its equation, with a c of {min(backwards):.2f}. {NOT_A_LAG}"
    wrong = {name: finding.c for name, finding in found.items() if abs(1 - finding.c) > finding.limit}
    if wrong and min(wrong.values()) < 1 < max(wrong.values()):
        slow, *_, fast = sorted(wrong, key=lambda name: wrong[name])
        return f"The c of {slow} is {wrong[slow]:.2f}, but that of {fast} is {wrong[fast]:.2f}. {NOT_A_LAG}"
    return None


def _applies(caveat: Caveat, found: dict[str, Finding]) -> bool:
    if (factor := caveat.factor) is None:
        return True
    return any(finding.is_off and abs(1 - factor * finding.c) <= finding.limit for finding in found.values())


def _commonest(items: Sequence[Any]) -> Any:
    counted = collections.Counter(item for item in items if item is not None).most_common(1)
    return counted[0][0] if counted else None


def _reason(fits: Sequence[Fit], is_bystander: bool) -> str:
    if not fits:
        return NO_BUMPS
    obstacle, suspect = _commonest([fit.obstacle for fit in fits]), _commonest([fit.suspect for fit in fits])
    # A pressure in the wrong units, or a weight that is left out, makes any change look small.
    is_explained = suspect in ("density", "gravity") or (suspect and obstacle is Obstacle.OTHER_EQUATIONS)
    if all(fit.obstacle for fit in fits) and not is_explained:
        if is_bystander and obstacle is Obstacle.UNCHANGED:
            return "nothing changes from frame to frame"
        return BYSTANDER if is_bystander and obstacle is not Obstacle.ROUNDED else REASONS[obstacle]
    cause = SUSPECTS.get(suspect, "Constants other than those assumed could explain it: give them")
    return f"the change does not fit these equations. {cause}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _warning(found: dict[str, Finding], fits: dict[str, list[Fit]], times: np.ndarray) -> tuple[str, str]:
    off = {name: finding for name, finding in found.items() if finding.is_off}
    name = min(off, key=lambda name: off[name].uncertainty)
    intervals = [index for index, fit in enumerate(fits[name]) if fit.is_off]
    c, when = off[name].c, ""
    if intervals and any(not fit.obstacle and _is_true(fit) for fit in fits[name]):
        c = float(np.mean([fits[name][index].c for index in intervals]))
        when = f" at times between t = {times[intervals[0]]:g} and {times[intervals[-1] + 1]:g}"
    seen = f"The flow moves at {c:.0%} of its true speed{when}, as seen in {_listed(list(off))}."
    if finished := [other for other, finding in found.items() if finding.is_true]:
        seen += f" It does not show in {_listed(finished)}, since a solver may finish some equations and not others."
    if c > 1:
        return TOO_FAST, (
            f"{seen} First check that the times are in the units of the flow. If they are, then the inner iterations "
            "of an implicit solver may overshoot."
        )
    return TOO_SLOW, (
        f"{seen} Waves that are under-resolved in space or time are slow too, but here that should cost at most "
        f"{off[name].allowance:.1%}. If the times are right, the usual cause is an implicit solve that stops early."
    )


def _is_major(fits: Sequence[Fit]) -> bool:
    return 2 * sum(fit.is_major for fit in fits) > len(fits)


def _unsettled(name: str, finding: Finding, fits: Sequence[Fit]) -> str:
    """Why a variable that has a c gives neither a warning nor an all-clear."""
    seen = f"The c of {name} is {finding.c:.3f} +- {finding.uncertainty:.3f}"
    advice = SHARPER[_commonest([fit.weakness for fit in fits if fit.is_told])]
    if finding.is_true:
        return f"{seen}. That shows no lag, but is too uncertain to rule out a small one. {advice}."
    if _is_true(finding):
        return f"{seen}, but it is far from 1 between some of the frames. Give more frames from that time."
    if finding.allowance < finding.uncertainty:
        return f"{seen}. That hints at a wrong speed, but is too uncertain for a warning. {advice}."
    allowed = f"here by up to {finding.allowance:.0%}" if finding.allowance < 1 else "and here they could explain any c"
    return (
        f"{seen}, which is not enough for a warning. Waves that are under-resolved in space or time move at the wrong "
        f"speed in a converged run too, {allowed}. Give closer frames if the solver's steps are shorter than these. "
        "Otherwise run again with more inner iterations, and refine if c stays."
    )


def _no_warning(found: dict[str, Finding], fits: dict[str, list[Fit]], reasons: dict[str, Any]) -> tuple[str, str]:
    best = min(found, key=lambda name: found[name].uncertainty)
    clear = [name for name, finding in found.items() if finding.is_true and finding.uncertainty <= WIDEST_ALL_CLEAR]
    if best not in clear:
        return CANNOT_TELL, _unsettled(best, found[best], fits[best])
    # A solver may finish one equation and not another, so a variable that matters cannot be passed over.
    for name in fits:
        finding = found.get(name)
        if not finding and _is_major(fits[name]):
            return CANNOT_TELL, f"There is no lag in {_listed(clear)}. But for {name}, {reasons[name]}."
        if finding and not finding.is_true:
            slack = TOLERANCE if _is_major(fits[name]) else WIDEST_ALL_CLEAR
            if _is_true(finding) or abs(1 - finding.c) > finding.uncertainty + slack:
                return CANNOT_TELL, _unsettled(name, finding, fits[name])
    within = math.ceil(100 * max(abs(1 - found[name].c) + found[name].uncertainty for name in clear))
    rows = list(zip(*(fits[name] for name in clear), strict=True))
    told = sum(any(fit.is_told for fit in row) for row in rows)
    share = f", in the {told} of {len(rows)} intervals that can tell" if told < len(rows) else ""
    return TRUE_SPEED, f"The flow moves at its true speed to within {within}%, as seen in {_listed(clear)}{share}."


def findings_of(
    fits: dict[str, list[Fit]], times: np.ndarray, caveats: Sequence[Caveat], may_be_liquid: bool
) -> dict[str, Any]:
    """`fits` has, for each variable, a fit for each interval between frames."""
    found = {name: finding for name in fits if (finding := _finding(fits[name], np.diff(times)))}
    swamped = _swamped(found)
    found = {name: finding for name, finding in found.items() if name not in swamped}
    is_off = any(finding.is_off for finding in found.values())
    not_a_lag, doubted = _not_a_lag(found, fits), _in_doubt(found)
    notes = [caveat.text for caveat in caveats if _applies(caveat, found)]
    found = {name: finding for name, finding in found.items() if name not in doubted}
    reasons = {
        name: None if name in found else _reason(fits[name], bool(found) and not _is_major(fits[name])) for name in fits
    }
    reasons |= dict.fromkeys(swamped, BYSTANDER)
    if is_off and notes:
        verdict, message = CANNOT_TELL, " ".join(["The speed looks wrong, but the input is in doubt.", *notes])
    elif is_off and not_a_lag:
        verdict, message = CANNOT_TELL, not_a_lag
    elif is_off:
        verdict, message = _warning(found, fits, times)
    elif doubted or not found:
        telling = [name for name in fits if any(fit.obstacle is not Obstacle.UNCHANGED for fit in fits[name])]
        name = doubted[0] if doubted else min(telling or fits, key=lambda name: _misfit(fits[name]) or math.inf)
        verdict, message = (
            CANNOT_TELL,
            f"For {name}, {reasons[name]}." if telling else f"It is because {reasons[name]}.",
        )
        message += LIQUID * (may_be_liquid and bool(telling) and not found)
    else:
        verdict, message = _no_warning(found, fits, reasons)

    def column(figure: str) -> dict[str, float | None]:
        return {name: getattr(found[name], figure) if name in found else None for name in fits}

    def over_time(index: int, figure: str) -> dict[str, float | None]:
        return {
            name: getattr(fits[name][index], figure) if name in found and not fits[name][index].obstacle else None
            for name in fits
        }

    return {
        "verdict": verdict,
        "message": message,
        "cures": list(CURES) if verdict in (TOO_SLOW, TOO_FAST) else [],
        "caveats": notes,
        "c": column("c"),
        "uncertainty": column("uncertainty"),
        "misfit": {name: found[name].misfit if name in found else _misfit(fits[name]) for name in fits},
        "allowance": column("allowance"),
        "reason": reasons,
        "times": times.tolist(),
        "history": [
            {"start": start, "end": end, "c": over_time(index, "c"), "uncertainty": over_time(index, "uncertainty")}
            for index, (start, end) in enumerate(itertools.pairwise(times.tolist()))
        ],
    }


def _misfit(fits: Sequence[Fit]) -> float | None:
    misfits = [fit.misfit for fit in fits if math.isfinite(fit.misfit)]
    return float(np.mean(misfits)) if misfits else None


def _wrapped(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(text, 110, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False)


def _table(findings: dict[str, Any]) -> list[str]:
    width = max(map(len, findings["c"])) + 2
    lines = [f"{'':<{width}}{'c':>11}{'uncertainty':>13}{'misfit':>9}{'allowance':>11}"]
    for name, c in findings["c"].items():
        misfit = "" if findings["misfit"][name] is None else f"{findings['misfit'][name]:.1%}"
        figures = f"{CANNOT_TELL:<24}" if c is None else f"{c:>11.3f}{findings['uncertainty'][name]:>13.3f}"
        allowance = "" if c is None else f"{findings['allowance'][name]:.3f}"
        lines.append(f"{name:<{width}}{figures}{misfit:>9}{allowance:>11}".rstrip())
    return lines


def _history(findings: dict[str, Any]) -> list[str]:
    rows, names = findings["history"], [name for name, c in findings["c"].items() if c is not None]
    if len(rows) < 2 or not names:
        return []
    shown = [rows[index] for index in np.unique(np.linspace(0, len(rows) - 1, MOST_ROWS).round().astype(int))]
    width = max(10, *map(len, names)) + 2
    lines = ["", f"{'c from t':>12}{'to':>12}" + "".join(f"{name:>{width}}" for name in names)]
    for row in shown:
        cells = ("-" if row["c"][name] is None else f"{row['c'][name]:.3f}" for name in names)
        lines.append(f"{row['start']:>12.7g}{row['end']:>12.7g}" + "".join(f"{cell:>{width}}" for cell in cells))
    return lines + [f"These are {len(shown)} of {len(rows)} intervals. --json has them all."] * (len(shown) < len(rows))


def as_text(findings: dict[str, Any]) -> str:
    times, arrays = findings["times"], ", ".join(dict.fromkeys(findings["arrays"].values()))
    lines = _wrapped(
        f"{len(times)} frames from t = {times[0]:.7g} to {times[-1]:.7g}, with {arrays} {findings['location']} "
        f"({findings['samples']:,}, in {len(findings['axes'])}D). The equations: {findings['equations']}."
    )
    lines += [f"  first: {findings['frames'][0]}", f"  last:  {findings['frames'][-1]}"]
    lines += ["", *_table(findings), *_history(findings), ""]
    for reason in dict.fromkeys(filter(None, findings["reason"].values())):
        names = [name for name, its in findings["reason"].items() if its == reason]
        if reason not in findings["message"]:
            lines += [*_wrapped(f"For {_listed(names)}, {reason}."), ""]
    for caveat in findings["caveats"]:
        lines += [*_wrapped(caveat), ""] * (caveat not in findings["message"])
    lines += _wrapped(f"Verdict: {findings['verdict']}. {findings['message']}")
    lines += [line for cure in findings["cures"] for line in _wrapped(cure, "  - ", "    ")]
    lines += [f"Picture: {findings['picture']}"] * bool(findings["picture"])
    return "\n".join(lines) + "\n"
