"""From a case's data to the formulas of its discretisation."""

from __future__ import annotations

import operator
import weakref
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from fluxwise_kernels.formulas.stencil import Side

from ..case import Case
from ..mesh.lines import is_box
from ..problems.from_files import blamed_on_user
from ..terms.description import Description
from ..terms.formulas import Formulas
from ..terms.geometry import Geometry
from ..terms.inviscid import Scheme
from ..terms.recorded import formulas_of
from .borders import sides_of

MOST_KEPT = 3  # a run's own scheme, and those of its preconditioners


class _Recorded(NamedTuple):
    given: tuple[object, ...]
    """Compared by identity, since tables and functions have no useful equality."""
    form: tuple[Geometry, str | None, tuple[Side, ...]]
    description: Description


_RECENT: weakref.WeakKeyDictionary[Formulas, deque[_Recorded]] = weakref.WeakKeyDictionary()


def describe(case: Case, compact_flux: str | None = None) -> Description:
    """The case's own scheme. With `compact_flux`, the first-order scheme with that flux, for a preconditioner.

    A case's coarser versions get the same object.
    """
    formulas, sides = formulas_of(case.problem), sides_of(case)
    geometry = Geometry(**vars(case.geometry), is_box=is_box(case.topology))
    given, form = (case.space, *sides.values()), (geometry, compact_flux, tuple(sides))
    recent = _RECENT.setdefault(formulas, deque(maxlen=MOST_KEPT))
    for known in recent:
        if known.form == form and all(map(operator.is_, known.given, given)):
            return known.description
    with blamed_on_user("compiling the problem's formulas", case.user_file):
        description = Description(
            case.problem, formulas, _scheme(case, formulas, compact_flux), geometry, sides, bool(compact_flux)
        )
    recent.append(_Recorded(given, form, description))
    return description


def _scheme(case: Case, formulas: Formulas, compact_flux: str | None) -> Scheme:
    space = case.space
    if not compact_flux:
        return formulas.scheme(space.flux, space.order, space.reconstruction, space.limiter)
    return replace(formulas.scheme(compact_flux, is_compact=True), has_hydrostatic_faces=space.reconstruction != "none")
