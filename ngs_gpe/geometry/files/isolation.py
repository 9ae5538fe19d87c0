"""Call other libraries' readers in a child process.

On a damaged file they print, exit, crash, fill the memory or never return.
"""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

from .. import scratch
from ..simplices import NETGEN_LOCK
from . import worker
from .content import damaged

# A reader has this many seconds, and more for each megabyte.
SECONDS, SECONDS_PER_MEGABYTE = 30.0, 10.0


def run(job: str, path: Path, folder: Path | None = None, **options: Any) -> Any:
    """The result of one of `worker.JOBS` on a file; `folder` holds the files that it refers to."""
    seconds = SECONDS + SECONDS_PER_MEGABYTE * path.stat().st_size / 1e6
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
        "OPENBLAS_NUM_THREADS": "1",
    }
    with scratch.folder() as home:
        reply = home / "answer"
        arguments = [job, str(path.absolute()), json.dumps(options), str(reply)]
        try:
            child = subprocess.run(
                [sys.executable, "-P", worker.__file__, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                cwd=folder or home,
                env=environment,
                timeout=seconds,
            )
        except subprocess.TimeoutExpired:
            raise damaged(f"reading it did not end within the limit of {seconds:.0f} s") from None
        if child.returncode or not reply.exists():
            last = child.stderr.decode(errors="replace").strip().rpartition("\n")[2][:200]
            raise damaged(f"its reader crashed with status {child.returncode} {last}".strip())
        # OpenCascade reports a syntax error only by printing it, and goes on without the entity.
        if complaint := child.stdout.partition(b"ERR StepFile :")[2]:
            raise damaged(complaint.partition(b"**")[0].decode(errors="replace").strip()[:200])
        with NETGEN_LOCK:
            result, failure = pickle.loads(reply.read_bytes())
    if failure:
        raise ValueError(failure)
    return result


def run_on(job: str, data: bytes, name: str, folder: Path | None = None, **options: Any) -> Any:
    """Like `run`, on a scratch file with the given content and name."""
    with scratch.folder() as home:
        (home / name).write_bytes(data)
        return run(job, home / name, folder, **options)
