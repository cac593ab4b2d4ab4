"""The cases in runs/, which an installed package carries too, and copies of them to start from."""

from __future__ import annotations

import re
from pathlib import Path

from ..foundation.errors import InputError, suggest
from .values import name_form

FOLDER = (Path(__file__).parent.parent / "shipped-cases").resolve()
"""In a checkout, a link to runs/."""
QUOTED = re.compile(r"""(?<=["'])[\w./-]{1,100}\.\w{1,5}(?=["'])""")
IMPORTED = re.compile(r"^\s*(?:from|import) (\w+)", re.MULTILINE)


def shipped_cases() -> dict[str, Path]:
    """By their path within runs/, without the suffix."""
    paths = sorted(FOLDER.rglob("*.toml"), key=lambda path: (path.parent, path.stem))
    return {path.relative_to(FOLDER).with_suffix("").as_posix(): path for path in paths}


def about(path: Path) -> str:
    first = path.read_text(encoding="utf-8").partition("\n")[0]
    return first.lstrip("# ") if first.startswith("#") else ""


def find_shipped(name: str) -> Path:
    cases, wanted = shipped_cases(), name_form(name).removesuffix(".toml").removeprefix("runs/")
    found = [key for key in cases if name_form(key) == wanted] or [
        k for k in cases if name_form(Path(k).name) == wanted
    ]
    if len(found) != 1:
        raise InputError(f"--like names no single shipped case: {name!r}. {suggest(wanted, found or cases)}")
    return cases[found[0]]


def copies_of(source: Path, target: Path) -> dict[Path, bytes]:
    """The content for `target`, and for the files beside it that it needs."""
    copies: dict[Path, bytes] = {}

    def add(path: Path, copy: Path) -> None:
        copies[copy] = path.read_bytes()
        if path.suffix not in (".toml", ".py"):
            return

        def brought_along(name: str) -> str:
            needed = (path.parent / name).resolve()
            if not (needed.is_file() and needed.is_relative_to(FOLDER)) or needed == path:
                return name
            if needed.name == target.name:
                raise InputError(f"{source.name} needs a file {needed.name} beside it. Give the new case another name")
            if target.with_name(needed.name) not in copies:
                add(needed, target.with_name(needed.name))
            return needed.name

        text = copies[copy].decode()
        for module in IMPORTED.findall(text) if path.suffix == ".py" else ():
            brought_along(f"{module}.py")
        copies[copy] = QUOTED.sub(lambda match: brought_along(match[0]), text).encode()

    add(source, target)
    return copies
