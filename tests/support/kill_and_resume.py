"""Starts a run again and again, killing it each time at a seeded moment.

Arguments: the simulation, the run folder, and how many writes each attempt survives. Every attempt
is a fork of this process, which saves importing `jwst` each time.
"""

import os
import signal
import sys
from pathlib import Path

import jwst.pipeline  # noqa: F401

from support.programme import reduce


def die_at_write(count, folder):
    def hook(event, arguments):
        nonlocal count
        if event in ("os.rename", "os.remove") and str(arguments[0]).startswith(str(folder)):
            count -= 1
            if count == 0:
                os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


simulation, out = map(Path, sys.argv[1:3])
for moment in map(int, sys.argv[3:]):
    if (child := os.fork()) == 0:
        die_at_write(moment, out)
        reduce(simulation, out, until="limits")
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)  # noqa: T201
