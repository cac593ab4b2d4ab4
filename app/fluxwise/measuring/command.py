"""The command `fluxwise measure`. It imports the rest only when it runs, so that help shows at once."""

from __future__ import annotations

import argparse
import inspect
import re
from typing import Any

from ..foundation.errors import InputError
from ..foundation.formats import to_json

ABOUT = "find from two or more frames of any program whether its flow moves at the true speed"
NO_ALL_CLEAR = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d")  # Otherwise argparse takes -9.8e0 for a flag.
    add = parser.add_argument
    add("frames", nargs="+", metavar="FRAME", help="VTK, CGNS or Plot3D files, a series, an OpenFOAM case or a run")
    add("--times", nargs="+", type=float, metavar="T", help="the time of each frame; default: the files' own")
    add("--spacing", type=float, metavar="DT", help="instead, the time from each frame to the next")
    add("--between", nargs=2, type=float, metavar="T", help="use only the frames between these two times")
    add("--grid", metavar="FILE", help="the grid of Plot3D solutions; default: the one beside them")
    add("--names", nargs="+", action="extend", default=[], metavar="VARIABLE=NAME", help="such as velocity=vx,vy")
    add("--gamma", type=float, help="the gas's ratio of specific heats; default: the files' own, or 1.4")
    add("--gas-constant", type=float, metavar="R", help="in p = density R T; default: the files' own, or 287")
    add("--incompressible", action="store_true", help="the default if there is only a velocity and a pressure")
    add("--density", type=float, help="of an incompressible flow whose pressure is not kinematic")
    add("--viscosity", type=float, help="dynamic for a gas, otherwise kinematic; default: the files' own, or 0")
    add("--prandtl", type=float, help="the gas's Prandtl number; default: the files' own, or 0.72")
    add("--gravity", nargs="+", type=float, metavar="G", help="the acceleration along x, y and z")
    add("--law", metavar="NAME", help="another law, such as burgers, or a Python file that defines yours")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a parameter of that law")
    add("--picture", default="measure.png", metavar="FILE", help="where to draw the lag; default: measure.png")
    add("--no-picture", dest="picture", action="store_const", const=None, help="draw nothing")
    add("--json", action="store_true", help="print JSON instead of a table")
    add("--strict", action="store_true", help="exit with 1 unless the flow is found to move at its true speed")


def _pairs(words: list[str], flag: str, example: str) -> dict[str, str]:
    if stray := [word for word in words if "=" not in word]:
        raise InputError(f"{flag} takes pairs such as {example}, not {stray[0]!r}. Give the frames before {flag}")
    return dict(word.split("=", 1) for word in words)


def measure_command(arguments: argparse.Namespace) -> int:
    from .measurement import measure
    from .report import TRUE_SPEED, as_text

    options: dict[str, Any] = {name: getattr(arguments, name) for name in inspect.signature(measure).parameters}
    options["names"] = _pairs(arguments.names, "--names", "density=RHO")
    if arguments.set:
        from .given_law import law_from  # after the measurement, which says what to install if PyVista is missing

        options["law"] = law_from(arguments.law, _pairs(arguments.set, "--set", "gravity=1"))
    findings = measure(**options)
    print(to_json(findings) if arguments.json else as_text(findings), end="", flush=True)
    return NO_ALL_CLEAR if arguments.strict and findings["verdict"] != TRUE_SPEED else 0
