"""CSV files, in which users' text stays text."""

from __future__ import annotations

import contextlib
import csv
import io
import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

from ..foundation.errors import InputError
from ..foundation.formats import FORMAT_VERSION, check_version, draft_of, publish, writing

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(FORMULA_STARTS) else value


def dotted(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as columns, such as `totals.energy`."""
    columns: dict[str, Any] = {}
    for name, value in nested.items():
        columns |= dotted(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return columns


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
    for version in {row["format_version"] for row in rows}:
        check_version(version, path)
    return [{key: parsed(cell) for key, cell in row.items()} for row in rows]


def _whole_rows(file: BinaryIO) -> Iterator[tuple[list[str], int]]:
    """Each row that a kill did not cut short, and the byte at which it ends."""
    end, is_whole = 0, False

    def lines() -> Iterator[str]:
        nonlocal end, is_whole
        for line in file:
            end, is_whole = end + len(line), line.endswith(b"\n")
            yield line.decode("utf-8-sig", errors="replace").replace("\0", "")
        is_whole = False

    with contextlib.suppress(csv.Error):
        yield from ((row, end) for row in csv.reader(lines()) if is_whole)


def _rewind(path: Path, columns: list[str], step: int) -> list[str]:
    """Drop the rows after that step, and give the others these columns. Returns the stored columns beyond them.

    Rows go by their step and not by their place, and a new table takes the old one's name only when it is complete.
    So after a kill at any point, this can be done again for any checkpoint.
    """
    with path.open("a+b") as file:
        file.seek(0)
        rows = _whole_rows(file)
        header, size = next(rows, ([], 0))
        if "step" not in header:
            file.truncate(0)
            return []
        at = header.index("step")
        for row, end in rows:
            if len(row) == len(header) and row[at].isdecimal():
                if int(row[at]) > step:
                    break
                size = end
        file.truncate(size)
    retired = [name for name in header if name not in (*columns, "format_version")]
    if header != (wanted := [*columns, *retired, "format_version"]):
        try:
            with path.open("rb") as old, draft_of(path).open("w", newline="", encoding="utf-8") as new:
                # Not through csv_lines: these cells are escaped already, and a negative number is text here.
                writer = csv.DictWriter(new, wanted)
                writer.writeheader()
                for row, _ in itertools.islice(_whole_rows(old), 1, None):
                    writer.writerow(dict(zip(header, row, strict=False)) | {"format_version": FORMAT_VERSION})
            publish(path)
        finally:
            draft_of(path).unlink(missing_ok=True)
    return retired


class GrowingTable:
    """A table that gains a row at a time, from the `step` of a checkpoint at which it had `size` bytes."""

    def __init__(self, path: Path, columns: Sequence[str], step: int, size: int) -> None:
        self.path = path
        with writing(path):
            self._retired = _rewind(path, [*map(_cell, columns)], step)
            self._file = path.open("a+b", buffering=0)
            self.size = self._file.tell()
        self.was_cut_short = self.size < size
        if not self.size:
            self._append([*columns, "format_version"])

    def add(self, row: Iterable[Any]) -> None:
        self._append([*row, *[None] * len(self._retired), FORMAT_VERSION])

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
