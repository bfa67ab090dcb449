"""The axes to draw on: the user's own, or new ones."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesjax.plots._style import FIGURE_OPTIONS, plain_text

_LETTERS_AN_INCH = 12


class Canvas(NamedTuple):
    figure: Figure
    panels: list[Axes]
    borrowed: bool  # the panels are the user's, so the rest of the figure is not ours to touch

    def require_own_x(self, *positions: int) -> None:
        """These panels show another quantity than the rest."""
        for at in positions:
            shared = self.panels[at].get_shared_x_axes().get_siblings(self.panels[at])
            if len(set(shared) & set(self.panels)) > 1:
                raise ValueError(f"Panel {at + 1} needs an x axis of its own; leave out sharex.")

    def finish(self) -> Figure:
        if not self.borrowed:
            self.figure.align_ylabels(self.panels)
        return self.figure

    def legend(self, marks: Mapping[str, Any]) -> None:
        """One legend for all the panels, outside them, where its marks cannot pass for results."""
        first = self.panels[0]
        owner: Any = first if self.borrowed else self.figure
        letters = int(_LETTERS_AN_INCH * owner.bbox.width / self.figure.dpi)
        place: dict[str, Any] = {"loc": "upper center"}
        if self.borrowed:
            title = (
                1.7 * float(first.title.get_fontsize()) / 72 * self.figure.dpi / first.bbox.height
            )
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1 + title), "fontsize": "small"}
        elif self.figure.get_constrained_layout():
            place = {"loc": "outside upper center"}
        across = max(letters // (max(map(len, marks)) + 8), 1)
        # Set afterwards, since Matplotlib drops a label that starts with an underscore.
        legend = owner.legend(marks.values(), ["-"] * len(marks), ncols=across, **place)
        for text, label in zip(legend.get_texts(), marks, strict=True):
            text.set_text(label)
        legend.set_frame_on(False)
        plain_text(legend)


def canvas(
    figure: Figure | None,
    axes: Any,
    contents: Sequence[str],
    lay_out: Callable[[Figure], Any],
    *,
    first_alone: bool = False,
    width: float | None = None,
    height: float | None = None,
) -> Canvas:
    """A panel for each of `contents`: the user's `axes`, or those that `lay_out` adds to a figure.

    With `first_alone`, the user may instead give one Axes, for the first panel.
    """
    if axes is not None:
        if figure is not None:
            raise ValueError("Give figure or axes, not both: axes already belong to a figure.")
        panels = _checked(axes, contents, first_alone)
        root: Any = panels[0].figure.figure
        return Canvas(root, panels, borrowed=True)
    if figure is None:
        from matplotlib import pyplot

        usual = FIGURE_OPTIONS["figsize"]
        size = width or usual[0], height or usual[1]
        figure = pyplot.figure(figsize=size, layout=FIGURE_OPTIONS["layout"])
    elif not hasattr(figure, "subplots"):
        raise TypeError(
            f"figure must be a Matplotlib Figure, not {type(figure).__name__}; pass Axes as axes=."
        )
    return Canvas(figure, _flat(lay_out(figure)), borrowed=False)


def _flat(axes: Any) -> list[Any]:
    if isinstance(axes, Mapping):  # from subplot_mosaic
        axes = axes.values()
    if isinstance(axes, np.ndarray):
        axes = axes.flat
    if isinstance(axes, Artist | str) or not isinstance(axes, Iterable):
        return [axes]
    return [one for part in axes for one in _flat(part)]


def _checked(axes: Any, contents: Sequence[str], first_alone: bool) -> list[Axes]:
    panels = _flat(axes)
    for panel in panels:
        if not isinstance(panel, Axes):
            raise TypeError(
                f"axes must be one Matplotlib Axes or several, but holds {type(panel).__name__}; "
                "pass a Figure as figure=."
            )
    if len(panels) != len(contents) and not (first_alone and len(panels) == 1):
        alone = ", or one for the first alone" * (first_alone and len(contents) > 1)
        raise ValueError(
            f"This plot needs {len(contents)} Axes ({'; '.join(contents)}){alone}, "
            f"but axes holds {len(panels)}."
        )
    if len(set(panels)) < len(panels):
        raise ValueError("axes holds the same Axes twice; give each panel its own.")
    return panels
