"""Runs in processes of their own, so that first-call tables count and the peak memory is theirs."""

import json
import os
import resource
import subprocess
import sys
from typing import Any


def in_process(arguments: list[str], threads: int = 1) -> Any:
    """Run a module with its `arguments`, and return the JSON on the last line of its output."""
    names = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "NGS_NUM_THREADS")
    limits = os.environ | dict.fromkeys(names, str(threads))
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, env=limits, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peak_megabytes() -> float:
    """The most memory that this process has held."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
