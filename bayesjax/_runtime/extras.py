"""Optional dependencies, with an error that says how to install them."""

import importlib
import importlib.util
import sys
from types import ModuleType

# As in pyproject.toml. The advice names these and never bayesjax itself, which may have come from
# a wheel, a folder or git: an index could answer that name with someone else's package.
_REQUIREMENTS = {
    "arviz": ["arviz>=0.23", "xarray>=2024.10"],
    "dask": ["distributed>=2024.8"],
    "netcdf": ["cftime>=1.6", "h5netcdf>=1.4", "h5py>=3.11", "xarray>=2024.10"],
    "sklearn": ["scikit-learn>=1.5", "threadpoolctl>=3.1"],
    "xarray": ["xarray>=2024.10"],
}


class MissingExtraError(ImportError):
    """An optional dependency is needed but not installed."""


def _install_command(extra: str) -> str:
    """For the running Python, whose environment need not be the active one."""
    # Double quotes suit Windows as well as POSIX shells.
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable or "python"
    has_pip = importlib.util.find_spec("pip") is not None
    installer = f"{python} -m pip install" if has_pip else f"uv pip install --python {python}"
    return " ".join([installer, *(f'"{name}"' for name in _REQUIREMENTS[extra])])


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    package = module.partition(".")[0]
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        raise MissingExtraError(
            f"{purpose} needs {package}, from the extra '{extra}'; install it with: "
            f"{_install_command(extra)}"
        ) from None
