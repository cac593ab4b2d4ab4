"""What the user wants to see of a run."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

from ..case import values
from ..foundation.errors import InputError

CONTOURS, MOST_CONTOURS = 20, 500


def _names(value: Any) -> tuple[str, ...]:
    return tuple(dict.fromkeys(values.list_of(values.text)(value)))


def _contours(value: Any) -> int:
    return CONTOURS * value if isinstance(value, bool) else int(values.whole(0, MOST_CONTOURS)(value))


def _zoom(value: Any) -> tuple[tuple[float, float], ...]:
    if values.plain(value) in ("all", ["all"]):
        return ()
    ends = [end for item in values.list_of(values.list_of(values.number))(value) for end in item]
    pairs = tuple(zip(ends[::2], ends[1::2], strict=False))
    if len(ends) not in (2, 4) or any(low >= high for low, high in pairs):
        raise ValueError('must be left, right, bottom and top, each pair rising; or only the first two; or "all"')
    return pairs


def _plane(value: Any) -> tuple[int, float | None]:
    if not (found := re.fullmatch(r"\s*([xyz])\s*(?:=(.+))?", values.text(value).lower())):
        raise ValueError(f'must be an axis, or a position on one such as "z=0.5", not {values.shown(value)}')
    return "xyz".index(found[1]), values.number(found[2]) if found[2] else None


@dataclass(frozen=True)
class View:
    fields: tuple[str, ...] = ()
    time: float | None = None
    contours: int = 0
    streamlines: bool = False
    schlieren: bool = False
    log: bool = False
    grid: bool = False
    zoom: tuple[tuple[float, float], ...] | None = None
    """Empty for everything, and None for what suits the grid."""
    plane: tuple[int, float | None] | None = None


def read_view(**given: Any) -> View:
    readers = {"fields": _names, "time": values.not_negative, "contours": _contours, "zoom": _zoom, "plane": _plane}
    chosen: dict[str, Any] = {}
    for name, value in given.items():
        try:
            chosen |= {} if value is None else {name: readers.get(name, values.truth)(value)}
        except ValueError as error:
            raise InputError(f"--{name} {error}") from None
    return View(**chosen)
