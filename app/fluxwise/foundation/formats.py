"""The version of everything that Fluxwise stores, and writes that a crash cannot leave half done."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .errors import InputError, OutputError

FORMAT_VERSION = 1


class NewerFormatError(InputError):
    """Not damage: falling back on an older file would throw work away."""


def check_version(version: Any, source: object) -> None:
    try:
        number = float(version)
    except (TypeError, ValueError):
        number = math.nan
    if number > FORMAT_VERSION:
        raise NewerFormatError(
            f"{source} has format version {version}, but this Fluxwise reads only up to {FORMAT_VERSION}. "
            "Upgrade Fluxwise to open it"
        )
    if not number >= 1:
        raise InputError(f"{source}: format_version must be a whole number from 1, not {version!r}")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(
            f"cannot write {path}: {cause}. What was written before is intact: make room, then go on with --resume"
        ) from error


def draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.part")


def publish(path: Path) -> None:
    """Give a finished draft its name, once it is safely on the disk."""
    with draft_of(path).open("rb") as file:
        os.fsync(file.fileno())
    draft_of(path).replace(path)


def write_text(path: Path, text: str) -> None:
    with writing(path):
        try:
            draft_of(path).write_text(text, encoding="utf-8", errors="backslashreplace", newline="")
            publish(path)
        finally:
            draft_of(path).unlink(missing_ok=True)


def to_json(value: Any) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None), indent=2) + "\n"


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    check_version(content.get("format_version"), path)
    return content
