"""What a run prints."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Iterable
from typing import Any

from ..parallel.startup import TERMINAL_VARIABLE, launched_as

BAR_WIDTH = 24
SECONDS_BETWEEN_LINES = 60.0


def duration(seconds: float) -> str:
    minutes, hours = round(seconds) // 60, round(seconds) // 3600
    if hours:
        return f"{hours} h {minutes % 60} min"
    return f"{minutes} min {round(seconds) % 60} s" if minutes else f"{seconds:.{2 if seconds < 10 else 0}f} s"


class Console:
    """A bar on a terminal, and plain lines in a log. One that is not `active` prints nothing."""

    def __init__(self, active: bool) -> None:
        self._active = active
        # Under mpiexec the output may look like a terminal even when it ends in a log.
        self._is_terminal = bool(os.environ.get(TERMINAL_VARIABLE)) or (launched_as()[0] == 1 and sys.stdout.isatty())
        self._bar_is_shown = False
        self.start_progress(0.0)

    def _write(self, text: str, stream: Any = None) -> None:
        if not self._active:
            return
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:  # a closed pipe or a full log is no reason to lose the run
            self._active = False
            os.dup2(os.open(os.devnull, os.O_WRONLY), (stream or sys.stdout).fileno())

    def say(self, text: str = "", stream: Any = None) -> None:
        if self._bar_is_shown:
            self._write("\r\033[K")
            self._bar_is_shown = False
        self._write(text + "\n", stream)

    def warn(self, text: str) -> None:
        self.say(f"warning: {text}", sys.stderr)

    def item(self, label: str, text: str) -> None:
        width = max(60, shutil.get_terminal_size().columns) - 12 if self._is_terminal else 10_000
        lines = textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)
        self.say(f"  {label:<9} " + ("\n" + " " * 12).join(lines))

    def section(self, title: str, items: Iterable[tuple[str, str]]) -> None:
        self.say(title)
        for label, text in items:
            self.item(label, text)

    def start_progress(self, share: float) -> None:
        self._first_share = self._shown_share = share
        self._started = self._shown_at = time.monotonic()

    def progress(self, share: float, text: str, is_news: bool = False) -> None:
        """News is always shown, and has no forecast."""
        if not self._active:
            return
        now = time.monotonic()
        if self._is_terminal:
            is_due = now - self._shown_at > 0.1
        else:
            is_due = int(10 * share) > int(10 * self._shown_share) or now - self._shown_at > SECONDS_BETWEEN_LINES
        if not (is_due or is_news):
            return
        self._shown_at, self._shown_share = now, share
        if share > self._first_share and not is_news:
            text += f", {duration((now - self._started) * (1 - share) / (share - self._first_share))} left"
        if not self._is_terminal:
            self.say(f"  {share:4.0%}  {text}")
            return
        filled = int(BAR_WIDTH * share)
        line = f"  [{'#' * filled}{'.' * (BAR_WIDTH - filled)}] {share:4.0%}  {text}"
        self._write(f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}")
        self._bar_is_shown = True
