"""A Slurm array script for a campaign's runs."""

from __future__ import annotations

import math
import re
import shlex
import sys
from pathlib import Path

from ..foundation.errors import INTERRUPTED
from ..foundation.formats import FORMAT_VERSION, write_text
from ..parallel import launcher
from .folder import STATUS_PREFIX, CampaignFolder
from .plan import Plan

MOST_TASKS = 1001  # Slurm's default MaxArraySize. Several arrays would run into MaxJobCount instead

ASK_FOR_PMIX = r"""
# Open MPI cannot start under a plain srun. Unless you or the site chose another way, ask for PMIx.
if [ -n "${SLURM_JOB_ID:-}" ] && [ -z "${SLURM_MPI_TYPE:-}" ] &&
    [[ $(scontrol show config 2>&1) =~ MpiDefault\ *=\ *(none|\(null\)) ]] &&
    [[ $(srun --mpi=list 2>&1) == *pmix* ]]; then
    export SLURM_MPI_TYPE=pmix
fi"""

BODY = """
task=${{SLURM_ARRAY_TASK_ID:-}}
if ! [[ $task =~ ^(0|[1-9][0-9]*)$ ]] || ((task >= {tasks})); then
    echo "SLURM_ARRAY_TASK_ID must be from 0 to $(({tasks} - 1))" >&2
    exit 2
fi
worst=0
for ((index = task; index < ${{#runs[@]}}; index += {tasks})); do
    ranks=${{runs[index]%%:*}} name=${{runs[index]#*:}}
    log=$folder/logs/$name.log
    set -- run "$folder/cases/$name.toml" --out "$folder/runs/$name" --resume
    if [ -n "${{SLURM_JOB_ID:-}}" ] && command -v srun >/dev/null; then
        srun --ntasks "$ranks" "$python" -m fluxwise "$@" >>"$log" 2>&1
    else
        "$python" -m fluxwise "$@" --ranks "$ranks" >>"$log" 2>&1
    fi
    status=$?
    echo "{prefix}$status" >>"$log"
    [ "$status" != {interrupted} ] || exit "$status"
    [ "$status" = 0 ] || worst=$status
done
exit "$worst"
"""


def write_array_script(plan: Plan, folder: CampaignFolder, ranks: int) -> Path:
    """Users' text reaches the script only quoted, and the #SBATCH lines not at all."""
    tasks = min(len(plan.runs), MOST_TASKS)
    most_ranks = max(run.ranks or ranks for run in plan.runs)
    lines = [
        "#!/usr/bin/env bash",
        f"#SBATCH --job-name={re.sub(r'[^A-Za-z0-9]+', '-', plan.name).strip('-') or 'fluxwise'}",
        f"#SBATCH --array=0-{tasks - 1}",
        f"#SBATCH --ntasks={most_ranks}",
        "#SBATCH --signal=USR1@120",
        f"# format_version = {FORMAT_VERSION}. Give sbatch your account, partition and --time.",
        f"# A task does up to {math.ceil(len(plan.runs) / tasks)} of the runs, one after another.",
        "# Submitted again, a finished run ends at once and an unfinished one goes on from its checkpoint.",
        "set -u",
        f"python={shlex.quote(sys.executable)}",
        f"folder={shlex.quote(str(folder.path.absolute()))}",
        f"cd {shlex.quote(str(Path.cwd()))} || exit 2",
        "runs=( # ranks:name",
        *(f"    {shlex.quote(f'{run.ranks or ranks}:{run.name}')}" for run in plan.runs),
        ")",
    ]
    if most_ranks > 1 and launcher.is_open_mpi():
        lines.append(ASK_FOR_PMIX)
    path = folder.path / "array.sh"
    write_text(path, "\n".join(lines) + BODY.format(tasks=tasks, prefix=STATUS_PREFIX, interrupted=INTERRUPTED))
    path.chmod(0o755)
    return path
