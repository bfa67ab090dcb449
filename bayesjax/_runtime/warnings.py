"""The one warning category, so that users can filter or escalate it."""

import sys
import warnings
from types import FrameType


class BayesjaxWarning(UserWarning):
    """A result may mislead: an approximation is too rough, or the model does not fit."""


def warn(*messages: str) -> None:
    """Raise each warning at the line that called into the package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("bayesjax."):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, BayesjaxWarning, stacklevel=level)
