"""`make bench`: every side-by-side comparison, or those of the topics named, in Markdown."""

import os
import sys
from importlib import import_module
from pathlib import Path

from timing import show

# One thread each, so that no side is charged for idle threads that spin.
for variable in (
    "RAYON_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "POLARS_MAX_THREADS",
):
    os.environ[variable] = "1"

print("| Work | Peer | Ratio per core | Target | Check |\n|---|---|---|---|---|")
for path in sorted(Path(__file__).parent.glob("speed_*.py")):
    if len(sys.argv) == 1 or path.stem.removeprefix("speed_") in sys.argv[1:]:
        show(import_module(path.stem).comparisons())
