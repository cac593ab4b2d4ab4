"""A Slurm array script for a campaign's runs."""

from __future__ import annotations

import re
import shlex
import sys
from pathlib import Path

from ..foundation.formats import FORMAT_VERSION, write_text
from .folder import STATUS_PREFIX, CampaignFolder
from .plan import Plan
from .workers import run_arguments

BODY = """
if [ -n "${{SLURM_JOB_ID:-}}" ] && command -v srun >/dev/null; then
    srun --ntasks "$ranks" "$python" -m fluxwise "$@" >>"$log" 2>&1
else
    "$python" -m fluxwise "$@" --ranks "$ranks" >>"$log" 2>&1
fi
status=$?
echo "{prefix}$status" >>"$log"
exit "$status"
"""


def write_array_script(plan: Plan, folder: CampaignFolder, ranks: int) -> Path:
    """Users' text reaches the script only quoted, and the #SBATCH lines not at all."""
    lines = [
        "#!/usr/bin/env bash",
        f"#SBATCH --job-name={re.sub(r'[^A-Za-z0-9]+', '-', plan.name).strip('-') or 'fluxwise'}",
        f"#SBATCH --array=0-{len(plan.runs) - 1}",
        f"#SBATCH --ntasks={max(run.ranks or ranks for run in plan.runs)}",
        "#SBATCH --signal=USR1@120",
        f"# format_version = {FORMAT_VERSION}. Give sbatch your account, partition and --time.",
        "# Submitted again, a finished run ends at once and an unfinished one goes on from its checkpoint.",
        "set -u",
        f"python={shlex.quote(sys.executable)}",
        f"cd {shlex.quote(str(Path.cwd()))} || exit 2",
        'case "${SLURM_ARRAY_TASK_ID:-}" in',
    ]
    for index, run in enumerate(plan.runs):
        log, arguments = shlex.quote(str(folder.log(run).absolute())), shlex.join(run_arguments(folder, run))
        lines.append(f"    {index}) ranks={run.ranks or ranks} log={log}; set -- {arguments} ;;")
    lines += [f'    *) echo "SLURM_ARRAY_TASK_ID must be from 0 to {len(plan.runs) - 1}" >&2; exit 2 ;;', "esac"]
    path = folder.path / "array.sh"
    write_text(path, "\n".join(lines) + BODY.format(prefix=STATUS_PREFIX))
    path.chmod(0o755)
    return path
