"""The `fluxwise` command. Each subcommand imports what it needs, so that mistakes and help show at once."""

from __future__ import annotations

import argparse
import errno
import gc
import inspect
import os
import shlex
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..foundation.errors import INTERRUPTED, FluxwiseError, InputError, SolverError, suggest
from ..measuring.command import measure_command
from ..parallel import launcher, startup
from ..parallel.arguments import as_words, split_arguments
from ..parallel.failing import report_failure
from ..parallel.stopping import stop_on_signals
from .arguments import parse

AUDIT_SAYS_NO = 1
CTRL_C = 130
OBJECTS_BETWEEN_COLLECTIONS = 50_000  # with Python's default, collecting takes a tenth of a short run


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None and sys.argv[1:2] == ["run"]:
        startup.restart_with_huge_pages()
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    for name, value in startup.ONE_BLAS_THREAD.items():
        os.environ.setdefault(name, value)
    if os.environ.pop(launcher.PARENT_VARIABLE, None):
        launcher.end_with_parent()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="backslashreplace")
    try:
        words = list(sys.argv[1:] if argv is None else argv)
        own, options = split_arguments(words)
        arguments = parse(own)
        arguments.words, arguments.options = words, options
        solves = hasattr(arguments, "ranks")
        if options and not solves:
            raise InputError(f"-{next(iter(options))} is a PETSc option, and `{arguments.command}` solves nothing")
        if not solves and startup.launched_as()[1] > 0:
            return 0
        return COMMANDS[arguments.command](arguments)
    except FluxwiseError as error:
        return report_failure(f"error: {error}", error.status)
    except MemoryError:
        return report_failure("error: out of memory. Use fewer grid.cells, or more nodes", SolverError.status)
    except KeyboardInterrupt:
        return CTRL_C
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception:
        return report_failure(f"{traceback.format_exc()}error: this is a fault in Fluxwise. Please report it", 1)


def _overrides(arguments: argparse.Namespace) -> dict[str, Any]:
    from ..case.layers import merge_settings
    from ..case.text import parse_setting

    return merge_settings(map(parse_setting, arguments.set))


def _needs_launcher(arguments: argparse.Namespace) -> bool:
    size = startup.launched_as()[0]
    if size > 1 and arguments.ranks not in (None, size):
        raise InputError(f"--ranks {arguments.ranks} contradicts the launcher's {size} ranks. Leave it out")
    return size == 1 and (arguments.ranks or 1) > 1


def _relaunch(arguments: argparse.Namespace) -> int:
    # Without --ranks, or ranks under a launcher that we cannot recognise would each launch again.
    words, skip = [], False
    for word in arguments.words:
        if not skip and word != "--ranks" and not word.startswith("--ranks="):
            words.append(word)
        skip = word == "--ranks"
    return launcher.relaunch(words, arguments.ranks)


def _start_petsc(arguments: argparse.Namespace) -> None:
    options_file = arguments.options.get("options_file")
    if options_file is not None and not Path(options_file).is_file():
        raise InputError(f"-options_file: there is no file {options_file!r}")
    startup.start(as_words(arguments.options))


def _run(arguments: argparse.Namespace) -> int:
    with stop_on_signals():
        overrides = _overrides(arguments)
        if _needs_launcher(arguments):
            if not arguments.resume:
                _check_before_launch(arguments, overrides)
            return _relaunch(arguments)
        _start_petsc(arguments)
        from ..output.folder import Start
        from ..running.runner import NumberedFolder, run

        earlier = Path(arguments.trend_from) if arguments.trend_from else None
        start = Start(Path(arguments.start_from), earlier, arguments.trend_factor) if arguments.start_from else None
        out = NumberedFolder() if arguments.out is None else arguments.out
        result = run(
            arguments.case, overrides, out=out, options=arguments.options, resume=arguments.resume,
            overwrite=arguments.overwrite, start_from=start, quiet=arguments.quiet,
        )  # fmt: skip
    return INTERRUPTED if result.summary["status"] == "interrupted" else 0


def _check_before_launch(arguments: argparse.Namespace, overrides: dict[str, Any]) -> None:
    """So that a mistake costs no launch. A user's Python file may count on MPI, so that is left to the ranks.

    So is a grid file, which they read together.
    """
    from ..case import build_case, case_layers
    from ..mesh.partition import share_blocks

    layers, name = case_layers(arguments.case)
    if {"problem.file", "grid.file"}.isdisjoint(layers.add(overrides, "--set").values):
        share_blocks(build_case(layers, name).topology, arguments.ranks, arguments.options)


def _audit(arguments: argparse.Namespace) -> int:
    if _needs_launcher(arguments):
        return _relaunch(arguments)
    _start_petsc(arguments)
    from ..auditing.report import audit, audit_table
    from ..foundation.formats import to_json
    from ..parallel.runtime import MPI

    findings = audit(
        arguments.case, _overrides(arguments), options=arguments.options, steps=arguments.steps, cells=arguments.cells
    )
    if MPI.COMM_WORLD.rank == 0:
        print(to_json(findings) if arguments.json else audit_table(findings), end="", flush=True)
    return AUDIT_SAYS_NO if arguments.strict and not findings["passed"] else 0


def _campaign(arguments: argparse.Namespace) -> int:
    from ..campaigns.commands import campaign_command

    return campaign_command(arguments, _overrides(arguments))


def _converge(arguments: argparse.Namespace) -> int:
    from ..campaigns.commands import converge_command

    return converge_command(arguments, _overrides(arguments))


def _polar(arguments: argparse.Namespace) -> int:
    from ..campaigns.commands import polar_command

    return polar_command(arguments, _overrides(arguments))


def _plot(arguments: argparse.Namespace) -> int:
    from ..plots import plot

    options = {name: getattr(arguments, name) for name in inspect.signature(plot).parameters}
    for path in plot(**options):
        print(path)
    return 0


def _grid(arguments: argparse.Namespace) -> int:
    from .grid import show_grid

    show_grid(arguments.file, arguments.map, arguments.out, arguments.all)
    return 0


def _index(arguments: argparse.Namespace) -> int:
    from ..output.xdmf import index_anew

    for path in index_anew(Path(arguments.folder), lambda text: print(f"warning: {text}", file=sys.stderr)):
        print(path)
    return 0


def _init(arguments: argparse.Namespace) -> int:
    from ..case.shipped import copies_of, find_shipped
    from ..case.template import commented_case
    from ..case.text import read_toml

    target, cure = Path(arguments.file), "Choose another name: fluxwise init NAME.toml"
    if arguments.like is None:
        files = {target: commented_case(arguments.problem).encode()}
    else:
        files = copies_of(find_shipped(arguments.like), target)
    try:
        for path, content in list(files.items()):
            if path != target and path.is_file() and path.read_bytes() == content:
                del files[path]
            elif os.path.lexists(path):
                cure = cure if path == target else "The case needs that name, so choose another folder"
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. {cure}") from None
    command = "campaign" if {"sweep", "variants"} & read_toml(target).keys() else "run"
    print(
        f"Wrote {', '.join(map(str, files))}. Edit it, then solve it with `fluxwise {command} "
        f"{shlex.quote(str(target))}`."
    )
    return 0


def _list(arguments: argparse.Namespace) -> int:
    from .catalogue import catalogue, catalogue_text

    if not (text := catalogue_text(arguments.topic)):
        raise InputError(f"there is no list of {arguments.topic!r}. {suggest(arguments.topic, catalogue())}")
    print(text)
    return 0


COMMANDS: dict[str, Callable[[argparse.Namespace], int]] = {
    "run": _run,
    "audit": _audit,
    "campaign": _campaign,
    "converge": _converge,
    "polar": _polar,
    "plot": _plot,
    "grid": _grid,
    "measure": measure_command,
    "index": _index,
    "init": _init,
    "list": _list,
}
