"""The ranks' side of support.on_ranks."""

import json
import sys
from pathlib import Path

import fluxwise
from fluxwise.parallel.runtime import MPI

folder = Path(sys.argv[1])
try:
    for index, (function, case, keywords) in enumerate(json.loads((folder / "calls.json").read_text())):
        if function == "run":
            fluxwise.run(case, out=folder / str(index), **keywords)
            continue
        findings = fluxwise.audit(case, **keywords)
        if MPI.COMM_WORLD.rank == 0:
            (folder / f"{index}.json").write_text(json.dumps(findings))
except Exception:
    sys.excepthook(*sys.exc_info())
    MPI.COMM_WORLD.Abort(1)
