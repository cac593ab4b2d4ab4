"""Draw a run: its fields, a line against the exact solution, its history, and an animation."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.animation import PillowWriter

from ..case import load_case
from ..foundation.errors import InputError
from ..foundation.formats import NewerFormatError, read_json
from ..laws.base import AXES
from ..output.folder import RunFolder
from ..output.tables import read_table
from ..problems import Problem
from ..problems.base import conserved_state
from ..problems.from_files import blamed_on_user
from .frames import Sample, read_sample
from .style import COLOURS, FIELD_COLOURS, MARKERS, line_style, literal, new_figure, save, writable

MOST_ANIMATION_FRAMES = 120
SMALLEST_SHOWN = 1e-18  # an exact zero has no place on a logarithmic axis


def _varying_axes(sample: Sample) -> list[int]:
    return [axis for axis, points in enumerate(sample.points) if np.ptp(points) > 0]


def _draw_field(axes: Any, sample: Sample, component: int, **limits: float) -> Any:
    across, up = _varying_axes(sample)
    extent = (*sample.domain[across], *sample.domain[up])
    aspect = "equal" if 0.2 < np.ptp(sample.domain[across]) / np.ptp(sample.domain[up]) < 5 else "auto"
    image = axes.imshow(
        sample.values[component], origin="lower", extent=extent, cmap=FIELD_COLOURS, aspect=aspect, **limits
    )
    axes.set(xlabel=AXES[across], ylabel=AXES[up])
    axes.figure.colorbar(image, ax=axes, label=literal(sample.components[component]), shrink=0.85)
    return image


def _caption(sample: Sample) -> str:
    others = [axis for axis in range(len(sample.cells)) if axis not in _varying_axes(sample)]
    return ", ".join([f"t = {sample.time:.4g}", *(f"{AXES[a]} = {sample.points[a].flat[0]:.3g}" for a in others)])


def _fields(sample: Sample) -> Any:
    width, height = (np.ptp(sample.domain[axis]) for axis in _varying_axes(sample))
    figure, panels = new_figure(
        len(sample.components), size=(5.6, float(np.clip(4.2 * height / width + 0.5, 2.4, 4.6)))
    )
    for component, axes in enumerate(panels):
        _draw_field(axes, sample, component)
    figure.suptitle(_caption(sample))
    return figure


def _lines(sample: Sample, along: int, problem: Problem | None, retarded_time: float | None) -> Any:
    count = len(sample.components)
    figure, panels = new_figure(count, columns=2 if count == 4 else 3, size=(4.6, 3.4))
    position, references = sample.points[along], {}
    if problem and problem.exact:
        times = {"exact": sample.time}
        if retarded_time is not None and abs(retarded_time - sample.time) > 1e-3 * sample.time:
            times["exact at the retarded time"] = retarded_time
        with blamed_on_user("the exact solution"):
            references = {k: conserved_state(problem.law, problem.exact, sample.points, t) for k, t in times.items()}
    for component, axes in enumerate(panels):
        axes.plot(position, sample.values[component], color=COLOURS[5], linewidth=3.5, label="computed")
        for (label, state), colour, dashes in zip(references.items(), ("black", COLOURS[1]), ("--", ":"), strict=False):
            axes.plot(position, state[:, component], color=colour, linestyle=dashes, linewidth=1.5, label=label)
        axes.set(xlabel=AXES[along], ylabel=literal(sample.components[component]))
    panels[0].legend()
    figure.suptitle(_caption(sample))
    return figure


def _history(rows: list[dict[str, Any]]) -> Any:
    figure, (speed, drift, residual, work) = new_figure(4, size=(5.6, 3.3))
    times = [row["time"] for row in rows]
    drifts = {key: key.removeprefix("drift_") for key in rows[0] if key.startswith("drift_")}
    for axes, label, columns in (
        (speed, "c, the factor on wave speeds", {"c": "c"}),
        (drift, f"drift (zero drawn at {SMALLEST_SHOWN:g})", drifts),
        (residual, "residual, RMS of dt g", {"first_residual": "first", "residual": "last"}),
        (work, "evaluations in the step", {"evaluations": "evaluations"}),
    ):
        is_logarithmic = axes in (drift, residual)
        axes.set(xlabel="time", ylabel=label)
        for index, (column, name) in enumerate(columns.items()):
            series = np.array([row[column] for row in rows], dtype=float)
            if np.isfinite(series).any():
                shown = np.maximum(series, SMALLEST_SHOWN) if is_logarithmic else series
                style = line_style(index) | {"marker": "." if len(rows) < 60 else ""}
                if axes is drift:  # round-off jumps about, and lines would only hide one another
                    style |= {"linestyle": "", "marker": MARKERS[index % len(MARKERS)], "markersize": 3}
                axes.plot(times, shown, label=literal(name), **style)
        if not axes.lines:
            axes.text(0.5, 0.5, "none in this run", transform=axes.transAxes, ha="center")
        elif is_logarithmic:
            axes.set_yscale("log")
            axes.legend(fontsize=9)
    if speed.lines:
        low, high = speed.get_ylim()
        speed.axhline(1, color="0.6", linewidth=0.8, zorder=0)
        speed.set_ylim(min(low, 0.999), max(high, 1.001))
    return figure


def _animation(frames: list[Path], axes_shown: tuple[int, ...] | None, path: Path) -> Path:
    picks = np.unique(np.linspace(0, len(frames) - 1, MOST_ANIMATION_FRAMES).round().astype(int))
    ranges = [
        (values.min(), values.max()) for values in (read_sample(frames[at], axes_shown).values[0] for at in picks)
    ]
    low, high = float(np.min(ranges)), float(np.max(ranges))
    figure, (axes,) = new_figure(1, size=(6.4, 4.2))
    first = read_sample(frames[0], axes_shown)
    if axes_shown:
        (line,) = axes.plot(first.points[axes_shown[0]], first.values[0], color=COLOURS[0])
        margin = 0.05 * (high - low or 1)
        axes.set(xlabel=AXES[axes_shown[0]], ylabel=literal(first.components[0]), ylim=(low - margin, high + margin))
    show = line.set_ydata if axes_shown else _draw_field(axes, first, 0, vmin=low, vmax=high).set_data
    writer = PillowWriter(fps=10)
    with writer.saving(figure, writable(path), dpi=90):
        for at in picks:
            sample = read_sample(frames[at], axes_shown)
            show(sample.values[0])
            axes.set_title(_caption(sample))
            writer.grab_frame()
    return path


def _problem_of(folder: RunFolder) -> Problem | None:
    try:
        return load_case(folder.case).problem
    except NewerFormatError:
        raise
    except InputError as error:
        print(f"warning: drawing without the exact solution, because {error}", file=sys.stderr)
        return None


def plot_run(path: Path, target: Path, animate: bool) -> list[Path]:
    folder = RunFolder(path)
    frames = list(folder.series("frames").values())
    if not frames:
        raise InputError(f"{path} has no frames yet")
    summary = read_json(folder.summary) if folder.summary.exists() else {}
    plane, written = read_sample(frames[-1]), []
    varying = _varying_axes(plane) or [0]
    lines = {axis: read_sample(frames[-1], (axis,)) for axis in varying}
    # Along the first axis on which something happens.
    changes = {axis: np.ptp(line.values[0]) for axis, line in lines.items()}
    along = next(axis for axis in varying if changes[axis] >= max(changes.values()) / 2)
    if len(varying) == 2:
        written.append(save(_fields(plane), target / "fields.png"))
    figure = _lines(lines[along], along, _problem_of(folder), summary.get("retarded_time"))
    written.append(save(figure, target / "lines.png"))
    if folder.history.exists() and (rows := read_table(folder.history)):
        written.append(save(_history(rows), target / "history.png"))
    if animate:
        written.append(_animation(frames, None if len(varying) == 2 else (along,), target / "animation.gif"))
    return written
