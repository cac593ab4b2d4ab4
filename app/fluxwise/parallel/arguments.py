"""Tell PETSc's single-dash options from other arguments."""

from __future__ import annotations

import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ..foundation.errors import InputError

PetscOptions = str | Sequence[str] | Mapping[str, Any] | None
READ_AT_EXIT = re.compile(r"log_|options_|malloc_|memory_view|objects_dump|citations|no_signal_handler|help$")
# These show things or suit one number of ranks, so they are no part of a stored case.
PASSING = re.compile(rf"{READ_AT_EXIT.pattern}|info$|da_processors|.*_(view|monitor|converged_reason)")


def _is_option(word: str) -> bool:
    return bool(re.match(r"-[A-Za-z]", word)) and word.lower() not in ("-inf", "-infinity", "-nan")


def split_arguments(words: Sequence[str]) -> tuple[list[str], dict[str, str]]:
    """Our own arguments, and PETSc's options by name. A flag has the value ""."""
    own: list[str] = []
    options: dict[str, str] = {}
    waiting = None
    for word in words:
        if _is_option(word) and word != "-h":
            name, equals, value = word[1:].partition("=")
            options[name.lower()] = value
            waiting = None if equals else name.lower()
            continue
        if waiting and word != "-h" and not word.startswith("--") and not word.lower().endswith(".toml"):
            options[waiting] = word
        else:
            own.append(word)
        waiting = None
    return own, options


def as_options(options: PetscOptions) -> dict[str, str]:
    if isinstance(options, Mapping):
        return {name.lstrip("-").lower(): "" if v is None or v is True else str(v) for name, v in options.items()}
    strays, parsed = split_arguments(shlex.split(options) if isinstance(options, str) else [*map(str, options or ())])
    if strays:
        raise InputError(f'{strays[0]!r} is not a PETSc option. Write them as in "-ksp_type bcgs -snes_monitor"')
    return parsed


def as_words(options: Mapping[str, str]) -> list[str]:
    return [word for name, value in options.items() for word in (f"-{name}", value) if word]
