"""Plot3D as text."""

from __future__ import annotations

import itertools
from pathlib import Path

import numpy as np

from ..foundation.errors import InputError
from .plot3d import LONGEST_HEADER, Body, Header, Reading, headers, is_count, refusal, settle
from .stored import StoredGrid
from .text import Encoding, Text, TextField


def open_grid(path: Path, encoding: Encoding) -> StoredGrid:
    text = Text(path, encoding)
    values = text.take(np.arange(min(text.count, LONGEST_HEADER))).tolist()
    candidates = _as_laid_out(headers(values), values, text.first_lines)
    bodies = [Body(header, text.count - header.length, 1, (1,)) for header in candidates]
    readings = [
        _reading(text, body.header, flags)
        for body in bodies
        if len(body.header.shapes) == 1
        for _, flags in body.forms()
    ]
    if readings:
        return settle(readings)
    if text.commas_without_points:
        raise InputError(
            "its numbers do not match a Plot3D header, and seem to have decimal commas. Write them with decimal points"
        )
    for _ in text.scan(0, text.count):  # numbers that ran together explain a wrong count best
        pass
    raise refusal(bodies)


def _as_laid_out(candidates: list[Header], values: list[float], lines: list[int]) -> list[Header]:
    """Where the header has its usual lines, they decide, so that a coordinate is never taken for a count."""
    ends = list(itertools.accumulate(lines))
    if lines[:1] == [1] and lines[1:] in ([2], [3]) and all(map(is_count, values[: ends[1]])):
        axes = lines[1]
        return [header for header in candidates if header.axes == axes and header.length == 1 + axes * values[0]]
    if lines[:1] in ([2], [3]) and all(map(is_count, values[: ends[0]])):
        return [header for header in candidates if header.length == ends[0]]
    return candidates


def _reading(text: Text, header: Header, flags: bool) -> Reading:
    shape = header.shapes[0]
    fields = [TextField(text, header.length + n * header.nodes, shape[::-1]) for n in range(header.axes + 1)]
    return Reading(StoredGrid(shape, fields[:-1], text.precision), fields[-1] if flags else None)
