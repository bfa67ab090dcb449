"""Version 0.1.0 as a peer, where `BAYESJAX_RELEASE` names a checkout of it."""

import inspect
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

RELEASE = os.environ.get("BAYESJAX_RELEASE")
_CALL = """
import pickle, runpy, sys
path, name, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(runpy.run_path(path)[name](*arguments), sys.stdout.buffer)
"""


def in_checkout(folder: str | Path, function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's file may import nothing from benchmarks, and may print nothing."""
    job = pickle.dumps((inspect.getfile(function), function.__name__, arguments))
    command = [sys.executable, "-c", _CALL]  # which puts the working folder first on the path
    done = subprocess.run(command, input=job, cwd=folder, stdout=subprocess.PIPE, check=True)
    return pickle.loads(done.stdout)
