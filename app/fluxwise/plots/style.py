"""The look that all pictures share."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..foundation.errors import InputError

# Okabe and Ito's colours, which stay distinct under every common kind of colour blindness. Markers repeat the
# distinction, for print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", ":", "-.")


def new_figure(panels: int, columns: int = 2, size: tuple[float, float] = (5.6, 4.2)) -> tuple[Figure, list[Any]]:
    columns = min(panels, columns)
    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]


def literal(text: object) -> str:
    """Users' text, which Matplotlib must neither typeset as mathematics nor hide for a leading underscore."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def line_style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


def note(axes: Any, text: str, height: float = 0.5) -> None:
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8}
    axes.text(0.5, height, text, transform=axes.transAxes, ha="center", va="center", bbox=box, zorder=5)


def set_log_scale(axes: Any, values: np.ndarray) -> None:
    if np.nanmin(values) > 0:
        axes.set_yscale("log")
    else:
        axes.set_yscale("symlog", linthresh=np.nanmax(np.abs(values)) / 1e4 or 1.0)


def writable(path: Path) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another folder with --out") from None
    return path


def save(figure: Figure, path: Path) -> Path:
    figure.savefig(writable(path), dpi=110, bbox_inches="tight")
    return path
