"""CSV files, in which users' text stays text."""

from __future__ import annotations

import contextlib
import csv
import io
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from ..foundation.errors import InputError
from ..foundation.formats import FORMAT_VERSION, check_version, writing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([map(_cell, row) for row in rows])
    return text.getvalue()


def csv_table(rows: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(key for row in rows for key in row))
    return csv_lines([[*columns, "format_version"], *([*map(row.get, columns), FORMAT_VERSION] for row in rows)])


def read_table(path: Path) -> list[dict[str, Any]]:
    """Numbers as floats, and empty cells as None. A row that a kill cut short is left out."""

    def parsed(cell: str) -> Any:
        try:
            return float(cell)
        except ValueError:
            return cell or None

    try:
        with path.open(newline="", encoding="utf-8") as file:
            rows = [row for row in csv.DictReader(file) if row.get("format_version")]
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path}: {error}") from None
    for row in rows[:1]:
        check_version(row["format_version"], path)
    return [{key: parsed(cell) for key, cell in row.items()} for row in rows]


class GrowingTable:
    """A table that gains a row at a time, from the `size` in bytes that it had at a checkpoint."""

    def __init__(self, path: Path, columns: Sequence[str], size: int) -> None:
        self.path = path
        with writing(path):
            self._file = path.open("a+b", buffering=0)
            self.was_cut_short = self._file.tell() < size
            if self.was_cut_short:
                size = path.read_bytes().rfind(b"\n") + 1
            self._file.truncate(size)
        self.size = size
        if not size:
            self._append([*columns, "format_version"])

    def add(self, row: Iterable[Any]) -> None:
        self._append([*row, FORMAT_VERSION])

    def _append(self, row: list[Any]) -> None:
        line = rest = csv_lines([row]).encode()
        with writing(self.path):
            try:
                while rest:
                    rest = rest[self._file.write(rest) :]
            except OSError:
                with contextlib.suppress(OSError):
                    self._file.truncate(self.size)
                raise
        self.size += len(line)

    def sync(self) -> None:
        with writing(self.path):
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
