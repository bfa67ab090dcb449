"""Print the path of the newest released CPython from 3.12 on that can make a venv, or nothing."""

import os
import re
import shutil
import subprocess
from pathlib import Path

# Free-threaded builds and previews lack wheels of the dependencies.
PROBE = """
import ensurepip, sys, sysconfig, venv
assert sys.implementation.name == "cpython" and sys.version_info.releaselevel == "final"
assert not sysconfig.get_config_var("Py_GIL_DISABLED")
print(*sys.version_info[:3])
"""


def candidates():
    folders = [Path(folder) for folder in os.get_exec_path()]
    root = os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")
    if shutil.which("pyenv"):
        root = subprocess.run(["pyenv", "root"], capture_output=True, text=True).stdout.strip()
    for folder in [*folders, *sorted(Path(root).glob("versions/*/bin"))]:
        for path in folder.glob("python3*"):
            if re.fullmatch(r"python3(\.\d+)?", path.name) and os.access(path, os.X_OK):
                yield path


def version(python):
    """Empty for one that does not run, such as the shim of a version that pyenv has not chosen."""
    done = subprocess.run([python, "-c", PROBE], capture_output=True, text=True)
    return () if done.returncode else tuple(map(int, done.stdout.split()))


versions = {python: version(python) for python in candidates()}
newest = max(versions, key=versions.get, default=None)
if newest and versions[newest] >= (3, 12):
    print(newest)
