"""A text file as a sequence of numbers. One pass counts them, and a chunk is converted only when it is needed."""

from __future__ import annotations

import codecs
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..foundation.errors import InputError
from .stored import DOUBLE_ROUNDING

CHUNK = 2**18  # characters
FEWEST_DIGITS = 4  # a file with nothing longer than 0.25 is exact, not coarsely rounded

BLANKS = b" \t\r\n\f\v,;\x1a"  # the last ends a file under DOS
PLAIN = bytes.maketrans(b",;\x1aEDdQq", b"   eeeee")
NUMERALS = b"0123456789+-.e*"
NOT_FINITE = re.compile(rb"(\d+\*)?[+-]?(nan|inf|infinity)", re.IGNORECASE)
BARE_EXPONENT = re.compile(rb"([+-]?\d*\.\d*)([+-]\d{3})")  # Fortran drops the E to make room for a third digit
REPEATED = re.compile(rb"([1-9]\d{0,9})\*([^*]+)")


class Encoding(NamedTuple):
    unit: str  # the type of one character
    skip: int  # the length of the byte-order mark


MARKS = {
    codecs.BOM_UTF8: "u1",
    codecs.BOM_UTF32_LE: "<u4",
    codecs.BOM_UTF32_BE: ">u4",
    codecs.BOM_UTF16_LE: "<u2",
    codecs.BOM_UTF16_BE: ">u2",
}


def encoding_of(head: bytes) -> Encoding | None:
    """None for a binary file, whose first integers always contain bytes that are zero."""
    for mark, unit in MARKS.items():
        if head.startswith(mark):
            return Encoding(unit, len(mark))
    if 0 not in head:
        return Encoding("u1", 0)
    for unit in ("<u2", ">u2"):
        characters = np.frombuffer(head, unit, len(head) // 2)
        if characters.size and ((characters >= ord("\t")) & (characters < 127)).all():
            return Encoding(unit, 0)
    return None


class Chunk(NamedTuple):
    offset: int  # in bytes
    length: int  # in characters
    line: int


class Text:
    """`count` numbers, rounded to `precision`. `first_lines` counts the words on the first two lines that have any."""

    def __init__(self, path: Path, encoding: Encoding) -> None:
        self._path, self._unit = path, np.dtype(encoding.unit)
        self._chunks: list[Chunk] = []
        self.first_lines: list[int] = []
        self.count, starts, digits, commas, points = 0, [], FEWEST_DIGITS, False, False
        for chunk, raw in self._cut(encoding.skip):
            words, repeats = _words(chunk, raw)
            if not words:
                continue
            if not self._chunks:
                lines = raw.translate(PLAIN).splitlines()
                self.first_lines = [len(line.split()) for line in lines if line.strip()][:2]
            self._chunks.append(chunk)
            starts.append(self.count)
            self.count += int(repeats.sum())
            # A sample will do, as one format writes them all. Its stride is odd so as not to follow the grid's rows.
            digits = max(digits, *map(_digits, words[:: len(words) // 256 | 1]))
            points = points or b"." in raw
            commas = commas or (not points and b"," in raw and bool(re.search(rb"\d,\d", raw)))
        self._starts = np.array([*starts, self.count])
        self.precision = max(DOUBLE_ROUNDING, 5 * 10.0**-digits)
        self.commas_without_points = commas and not points

    def take(self, places: np.ndarray) -> np.ndarray:
        """The numbers at increasing places."""
        numbers = np.empty(len(places))
        cuts = np.searchsorted(places, self._starts)
        for index in np.flatnonzero(np.diff(cuts)):
            values, ends = self._runs(index)
            part = slice(cuts[index], cuts[index + 1])
            numbers[part] = values[np.searchsorted(ends, places[part], "right")]
        return numbers

    def scan(self, start: int, stop: int) -> Iterator[np.ndarray]:
        """The numbers between two places. Repeats are not expanded, since a few characters can stand for billions."""
        for index in np.flatnonzero((self._starts[1:] > start) & (self._starts[:-1] < stop)):
            values, ends = self._runs(index)
            yield values[np.searchsorted(ends, start, "right") : np.searchsorted(ends, stop) + 1]

    def _characters(self, offset: int, length: int) -> bytes:
        """One byte for each character. What is not ASCII is no part of a number, so it need not be decoded."""
        with self._path.open("rb") as file:
            file.seek(offset)
            data = file.read(length * self._unit.itemsize)
        if self._unit.itemsize == 1:
            return data
        return np.minimum(np.frombuffer(data, self._unit, len(data) // self._unit.itemsize), 255).astype("u1").tobytes()

    def _cut(self, offset: int) -> Iterator[tuple[Chunk, bytes]]:
        """The file in chunks that end between words."""
        line = 1
        while raw := self._characters(offset, CHUNK):
            if len(raw) == CHUNK:
                raw = raw[: max(map(raw.rfind, BLANKS)) + 1]
                if not raw:
                    raise InputError(f"line {line} has no blanks between its numbers. Export the grid again")
            yield Chunk(offset, len(raw), line), raw
            offset, line = offset + len(raw) * self._unit.itemsize, line + raw.count(b"\n")

    def _runs(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The values of a chunk's words, and the place after the last repeat of each."""
        chunk = self._chunks[index]
        raw = self._characters(chunk.offset, chunk.length)
        words, repeats = _words(chunk, raw)
        try:
            values = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            values = np.empty(len(words))
            for number, word in enumerate(words):
                bare = BARE_EXPONENT.fullmatch(word)
                try:
                    values[number] = float(b"e".join(bare.groups()) if bare else word)
                except ValueError:
                    raise _not_a_number(chunk, raw, number) from None
        return values, self._starts[index] + np.cumsum(repeats)


@dataclass(frozen=True)
class TextField:
    text: Text
    start: int
    shape: tuple[int, ...]

    def take(self, indices: Sequence[np.ndarray]) -> np.ndarray:
        places = self.start + np.ravel_multi_index(np.ix_(*indices), self.shape)
        return self.text.take(places.ravel()).reshape(places.shape)

    def scan(self) -> Iterator[np.ndarray]:
        return self.text.scan(self.start, self.start + math.prod(self.shape))


def _words(chunk: Chunk, raw: bytes) -> tuple[list[bytes], np.ndarray]:
    """A chunk's numbers as they are spelled, and how often each is repeated."""
    plain = raw.translate(PLAIN)
    words = plain.split()
    if plain.translate(None, NUMERALS + BLANKS):
        for number, word in enumerate(words):
            if word.translate(None, NUMERALS) and not NOT_FINITE.fullmatch(word):
                raise _not_a_number(chunk, raw, number)
    repeats = np.ones(len(words), np.int64)
    if b"*" in plain:
        for number in [number for number, word in enumerate(words) if ord("*") in word]:
            if not (repeated := REPEATED.fullmatch(words[number])):
                raise _not_a_number(chunk, raw, number)
            repeats[number], words[number] = int(repeated[1]), repeated[2]
    return words, repeats


def _digits(word: bytes) -> int:
    """The significant digits written."""
    mantissa = re.split(rb"[e+-]", word.lstrip(b"+-"))[0]
    return len(mantissa.replace(b".", b"").lstrip(b"0")) if b"." in mantissa else min(len(mantissa), FEWEST_DIGITS)


def _not_a_number(chunk: Chunk, raw: bytes, number: int) -> InputError:
    found = list(re.finditer(b"[^%s]+" % BLANKS, raw))[number]
    line, word = chunk.line + raw.count(b"\n", 0, found.start()), found[0][:40].decode(errors="replace")
    cure = "Plot3D text has only plain numbers with blanks or commas between them: no titles, comments or quotes"
    if "**" in word:
        cure = "Fortran writes stars where a number does not fit: use a wider format"
    return InputError(f"line {line} has {word!r}, which is not a number. {cure}")
