import argparse
import tempfile
import textwrap
import time
from pathlib import Path

from .catalogue import CHECKS, FOR_CLUSTERS
from .runs import RunFailed, solve


def passes(name: str, folder: Path, ranks: int) -> bool:
    check, started = CHECKS[name], time.monotonic()
    try:
        runs = [
            solve(check.case or name, settings, folder / f"{name}-{number}", ranks)
            for number, settings in enumerate(check.runs, 1)
        ]
    except RunFailed as error:
        print(f"{name}: MISSED, as a run failed\n{textwrap.indent(str(error), '  ')}", flush=True)
        return False
    figures = check.measure(*runs)
    grids = " and ".join(" x ".join(map(str, run.summary["cells"])) for run in runs)
    print(f"{name}: {grids} cells, {time.monotonic() - started:.0f} s. Truth: {check.source}")
    print(*(f"  {figure}" for figure in figures), sep="\n", flush=True)
    return all(figure.is_met for figure in figures)


def main() -> int:
    parser = argparse.ArgumentParser(
        "scripts/validate",
        description="Print each case's figures beside their truths. The status is 1 if one is missed.",
        epilog=textwrap.fill(f"The cases: {', '.join(CHECKS)}.", break_on_hyphens=False),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: all but {', '.join(FOR_CLUSTERS)}")
    parser.add_argument("--ranks", type=int, default=1, metavar="N", help="MPI ranks for each run; default: 1")
    parser.add_argument("--out", type=Path, metavar="FOLDER", help="keep the runs there, in place of earlier ones")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CHECKS]:
        parser.error(f"there is no case {unknown[0]}. The cases are {', '.join(CHECKS)}")
    if arguments.ranks < 1:
        parser.error("--ranks must be at least 1")

    names, started = arguments.cases or [name for name in CHECKS if name not in FOR_CLUSTERS], time.monotonic()
    print(f"  {'':<46}{'ours':>12}  {'truth':<18}allowed", flush=True)
    with tempfile.TemporaryDirectory(prefix="fluxwise-validate-") as scratch:
        missed = [name for name in names if not passes(name, arguments.out or Path(scratch), arguments.ranks)]
    outcome = f"Missed: {', '.join(missed)}" if missed else "None is missed"
    print(f"\n{len(names)} checked in {time.monotonic() - started:.0f} s. {outcome}.")
    return int(bool(missed))


raise SystemExit(main())
