"""A wheel and a git URL each install into a clean environment, where every command runs.

This downloads the dependencies twice, so it is left to `make test-install`.
"""

import json
import os
import shlex
import subprocess
import sys
import venv
from pathlib import Path

import pytest

from tests.compiling import cache_folder

ROOT = Path(__file__).resolve().parents[1]
DIRECTION = "direction --example us_macro --target unemp --test-start 2005Q1"
# Each command, and a key of its JSON.
COMMANDS = {
    "detect --example nile": "changepoints",
    "extremes --example port_pirie": "return_level",
    "trend --example seoul_water": "forecast",
    DIRECTION: "report",
    "sweep --example weibull --replicates 20 --out study": "summary",
    "compare two_modes --sampler metropolis --draws 200 --warmup 200 --repeats 2": "rows",
}
LOAD_ALL_DATA = """
import bayesjax as bj
assert all(len(bj.datasets.load(name)) for name in bj.datasets.names())
print(bj.__file__)
"""
# As for a user: nothing points at the checkout, and nothing changes what JAX compiles.
ENVIRONMENT = {
    name: value
    for name, value in os.environ.items()
    if not name.startswith(("PYTHON", "JAX_", "XLA_", "VIRTUAL_ENV"))
} | {
    "JAX_COMPILATION_CACHE_DIR": str(cache_folder()),
    "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
}


def run(*command, cwd, status=0):
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def wheel(folder):
    """Built from the sdist, so that it too must be complete."""
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT, cwd=folder)
    return next(folder.glob("*.whl"))


def git_url(folder):
    if not (ROOT / ".git").exists():
        pytest.skip("This is not a git checkout.")
    # By commit, since the checkout may be on no branch.
    return f"git+{ROOT.as_uri()}@{run('git', 'rev-parse', 'HEAD', cwd=ROOT).stdout.strip()}"


@pytest.mark.parametrize("source", [wheel, git_url])
def test_a_clean_install(source, tmp_path):
    venv.create(tmp_path / "env", with_pip=True)
    python, bayesjax = tmp_path / "env/bin/python", tmp_path / "env/bin/bayesjax"
    run(python, "-m", "pip", "install", "--no-compile", source(tmp_path), cwd=tmp_path)

    package = Path(run(python, "-c", LOAD_ALL_DATA, cwd=tmp_path).stdout.strip()).parent
    assert package.is_relative_to(tmp_path / "env")
    assert (package / "py.typed").exists()
    (record,) = package.parent.glob("bayesjax-*.dist-info")
    assert (record / "licenses/LICENSE").exists()
    origin = (record / "direct_url.json").read_text()

    for command, key in COMMANDS.items():
        plot = tmp_path / f"{command.split()[0]}.png"
        done = run(bayesjax, *command.split(), "--json", "--plot", plot, cwd=tmp_path)
        assert json.loads(done.stdout)[key]
        assert plot.read_bytes().startswith(b"\x89PNG")

    # The advice for a missing extra works as printed, and leaves this bayesjax in place.
    compare = [bayesjax, *DIRECTION.split(), "--compare"]
    advice = run(*compare, cwd=tmp_path, status=2).stderr.partition("install it with: ")[2]
    run(*shlex.split(advice), cwd=tmp_path)
    assert "svm_rbf" in run(*compare, cwd=tmp_path).stdout
    assert (record / "direct_url.json").read_text() == origin
