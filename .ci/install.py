"""Install into this Python's environment with uv, which takes a fifth of pip's time.

uv does not read pip's configuration, so it is told. Where that cannot be done, or uv fails, pip
installs instead.
"""

import ast
import os
import subprocess
import sys

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
# Python then compiles only the modules that are imported. uv does the same unasked.
PIP_INSTALL = [*PIP, "install", "--quiet", "--no-compile"]
# pip takes the best version on any index.
UV_INSTALL = [sys.executable, "-m", "uv", "pip", "install", "--quiet", "--no-config"]
UV_INSTALL += ["--python", sys.executable, "--index-strategy", "unsafe-best-match"]
SAME_IN_UV = {"index-url", "extra-index-url", "find-links", "constraint", "trusted-host"}
HARMLESS = {"disable-pip-version-check", "progress-bar", "retries", "root-user-action"}
VARIABLES = {
    "cert": "SSL_CERT_FILE",
    "timeout": "UV_HTTP_TIMEOUT",
    "default-timeout": "UV_HTTP_TIMEOUT",
}


def pip_settings(listing):
    """Those that `pip install` obeys, from the output of `pip config list`."""
    found = dict(line.split("=", 1) for line in listing.splitlines())
    return {
        key.removeprefix(section): ast.literal_eval(value)
        for section in ("global.", "install.", ":env:.")
        for key, value in found.items()
        if key.startswith(section)
    }


def for_uv(settings):
    """The arguments and variables that say the same to uv, or None if some setting has none."""
    if settings.keys() - SAME_IN_UV - HARMLESS - VARIABLES.keys():
        return None
    passed = [name for name in settings if name in SAME_IN_UV]
    arguments = [f"--{name}={word}" for name in passed for word in settings[name].split()]
    return arguments, {VARIABLES[name]: settings[name] for name in settings if name in VARIABLES}


def installed_by_uv(wanted):
    listing = subprocess.check_output([*PIP, "config", "list"], text=True)
    told = for_uv(pip_settings(listing))
    if told is None or subprocess.call([*PIP_INSTALL, "--only-binary", "uv", "uv"]):
        return False
    arguments, variables = told
    return not subprocess.call([*UV_INSTALL, *arguments, *wanted], env=os.environ | variables)


if __name__ == "__main__" and not installed_by_uv(sys.argv[1:]):
    print("Installing with pip.", flush=True)
    sys.exit(subprocess.call([*PIP_INSTALL, *sys.argv[1:]]))
