"""What `fluxwise list` shows."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from ..boundaries import KINDS
from ..case import schema
from ..case.shipped import about, shipped_cases
from ..foundation.tableaux import ALL_TIME_SCHEMES, PSEUDO_SCHEMES, Tableau
from ..laws import LAWS
from ..problems import PROBLEMS
from ..terms.inviscid import RECONSTRUCTIONS
from ..terms.limiters import LIMITERS
from ..theory import consistent_steps


def _summary(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").split("\n")[0]


def _problem(function: Any) -> str:
    keys = [name for name in inspect.signature(function).parameters if name != "dimensions"]
    return _summary(function) + (f"\nkeys: {', '.join(keys)}" if keys else "")


def _boundary(kind: Any) -> str:
    keys = [key.name for key in dataclasses.fields(kind)]
    return _summary(kind) + (f"\nkeys: {', '.join(keys)}" if keys else "")


def _time_scheme(scheme: Tableau) -> str:
    kind = "explicit" if scheme.is_explicit else "stage by stage" if scheme.is_lower_triangular else "coupled stages"
    kind = "one stage" if scheme.stages == 1 else kind
    needs = "; its new state is computed from the stages' fluxes" if scheme.v is None and not scheme.is_explicit else ""
    return f"order {scheme.order}, {kind}{needs}"


def _pseudo_scheme(scheme: Tableau) -> str:
    steps = ", ".join(f"{step:.6g}" for step in consistent_steps(scheme))
    return f"order {scheme.order}; " + (f"c = 1 with a step of {steps}" if steps else "no step gives c = 1 by itself")


def catalogue() -> dict[str, Mapping[str, str]]:
    fluxes = {name: flux for law in LAWS.values() for name, flux in law.fluxes.items()}
    everywhere = set.intersection(*(set(law.fluxes) for law in LAWS.values()))
    return {
        "problem.name": {name: _problem(function) for name, function in PROBLEMS.items()},
        "problem.law": {name: _summary(law) for name, law in LAWS.items()},
        "boundary": {name: _boundary(kind) for name, kind in KINDS.items()},
        "space.flux": {
            name: ("" if name in everywhere else "For a gas only. ") + _summary(flux) for name, flux in fluxes.items()
        },
        "space.reconstruction": RECONSTRUCTIONS,
        "space.limiter": {name: _summary(limiter) for name, limiter in LIMITERS.items()},
        "time.scheme": {name: _time_scheme(scheme) for name, scheme in ALL_TIME_SCHEMES.items()},
        "solver.method": schema.METHODS,
        "solver.pseudo_scheme": {name: _pseudo_scheme(scheme) for name, scheme in PSEUDO_SCHEMES.items()},
        "solver.preconditioner": schema.PRECONDITIONERS,
        "cases for init --like": {name: about(path) for name, path in shipped_cases().items()},
    }


def catalogue_text(topic: str = "") -> str:
    sections = []
    for heading, entries in catalogue().items():
        if topic.lower().removesuffix("es").removesuffix("s") in heading:
            width = max(20, *(len(name) + 2 for name in entries)) if entries else 0
            rows = [f"  {name:<{width}}" + text.replace("\n", "\n  " + " " * width) for name, text in entries.items()]
            sections.append("\n".join([heading, *rows]))
    return "\n\n".join(sections)
