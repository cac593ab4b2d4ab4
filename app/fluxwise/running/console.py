"""What a run prints."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import time
from collections.abc import Mapping
from typing import Any

from ..case import Case
from ..parallel.startup import TERMINAL_VARIABLE, launched_as

BAR_WIDTH = 24
SECONDS_BETWEEN_LINES = 60.0


def duration(seconds: float) -> str:
    minutes, hours = round(seconds) // 60, round(seconds) // 3600
    if hours:
        return f"{hours} h {minutes % 60} min"
    return f"{minutes} min {round(seconds) % 60} s" if minutes else f"{seconds:.{2 if seconds < 10 else 0}f} s"


def describe_solver(case: Case) -> str:
    solver = case.solver
    if case.time.scheme.is_explicit:
        return "none: the scheme is explicit"
    parts = [solver.method]
    if solver.newton_iterations is not None:
        parts.append(f"{solver.newton_iterations} Newton iteration(s)")
    elif solver.tolerance:
        parts.append(f"tolerance {solver.tolerance:g}")
    if solver.krylov_iterations:
        parts.append(f"{solver.krylov_iterations} Krylov iteration(s) each")
    if "pseudo" in solver.method:
        parts.append(f"a schedule of {len(solver.pseudo_steps)} step(s)")
    if solver.method != "pseudo-time":
        parts.append(f"{solver.jacobian} products")
    if (preconditioner := case.petsc.get("pc_type", solver.preconditioner)) != "none":
        parts.append(f"preconditioner {preconditioner}")
    parts.append("Euler start" if solver.consistent else "no Euler start")
    return ", ".join([*parts, *(["flux update"] if solver.update == "flux" else [])])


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

    def header(self, case: Case, ranks: int, dt: float) -> None:
        space = case.space
        muscl = f", MUSCL with {space.limiter}" if space.reconstruction == "muscl" else ""
        self.say(f"{case.name}: {' x '.join(map(str, case.grid.cells))} cells on {ranks} rank{'s' * (ranks > 1)}")
        self.item("space", f"{space.flux} flux{muscl}")
        self.item("time", f"{case.time.scheme.name}, dt = {dt:.4g}, to t = {case.time.end:g}")
        self.item("solver", describe_solver(case))

    def start_progress(self, share: float) -> None:
        self._first_share = self._shown_share = share
        self._started = self._shown_at = time.monotonic()

    def progress(self, share: float, text: str) -> None:
        now = time.monotonic()
        if self._is_terminal:
            is_due = now - self._shown_at > 0.1
        else:
            is_due = int(10 * share) > int(10 * self._shown_share) or now - self._shown_at > SECONDS_BETWEEN_LINES
        if not is_due or share <= self._first_share:
            return
        self._shown_at, self._shown_share = now, share
        left = f"{duration((now - self._started) * (1 - share) / (share - self._first_share))} left"
        if not self._is_terminal:
            self.say(f"  {share:4.0%}  {text}, {left}")
            return
        filled = int(BAR_WIDTH * share)
        line = f"  [{'#' * filled}{'.' * (BAR_WIDTH - filled)}] {share:4.0%}  {text}, {left}"
        self._write(f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}")
        self._bar_is_shown = True

    def verdict(self, summary: Mapping[str, Any], folder: object) -> None:
        c, work = summary["c"], summary["work"]
        self.say(
            f"{summary['status'].capitalize()} at t = {summary['time']:g} after {summary['steps']} "
            f"step{'s' * (summary['steps'] != 1)}, in {duration(summary['solve_seconds'])}"
        )
        for name, norms in list(summary.get("error", {}).items())[:1]:
            retarded = summary.get("error_modified", summary["error"])[name]["l2"]
            aside = f"; {retarded:.4e} at the retarded time" if abs(retarded - norms["l2"]) > 1e-4 * retarded else ""
            self.item("error", f"{norms['l2']:.4e} in {name}, L2{aside}")
        if c:
            spread = f", from {c['min']:.7f} to {c['max']:.7f}" if c["max"] - c["min"] > 1e-7 else ""
            self.item("c", f"{c['mean']:.7f}{spread}")
        else:
            self.item("c", f"none: {summary['c_reason']}")
        self.item("drift", f"{summary['drift']:.1e}")
        kinds = {"newton_iterations": "Newton", "krylov_iterations": "Krylov", "pseudo_iterations": "pseudo-time"}
        iterations = " and ".join(f"{work[key]} {label}" for key, label in kinds.items() if work[key])
        self.item("work", f"{work['evaluations']} evaluations" + (f" in {iterations} iterations" if iterations else ""))
        if folder:
            self.item("output", str(folder))
        if summary["message"]:
            self.item("reason", summary["message"])
        for warning in summary["warnings"]:
            self.item("warning", warning)
        if c and not summary["warnings"] and summary["status"] == "finished":
            self.item("verdict", "Waves moved at their true speed, and everything was conserved to round-off.")
