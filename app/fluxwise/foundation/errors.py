"""The failures that users meet, each with its exit status."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import Any

INTERRUPTED = 4


class FluxwiseError(Exception):
    """A failure whose message names the cause and the cure. Under MPI it is raised on every rank."""

    status = 1


class InputError(FluxwiseError, ValueError):
    """The case, an option or a file cannot be used."""

    status = 2


class SolverError(FluxwiseError):
    """The run could not go on. `summary` describes it up to the last good state."""

    status = 3
    summary: dict[str, Any] | None = None


class OutputError(SolverError):
    """Results could not be written. What was written before is intact."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, and lists them all."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word, choices, n=1, cutoff=0.45)
    listing = f"The choices are: {', '.join(choices)}." if choices else "There is nothing to choose here."
    return f"Did you mean {nearest[0]}? {listing}" if nearest else listing
