"""Writing a picture whole or not at all."""

from __future__ import annotations

import logging
import os
import warnings
from typing import TYPE_CHECKING

from sensorjax import io

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXTENSIONS = (".png", ".svg", ".pdf")
# Without dates, the same picture gives the same PNG or PDF.
_METADATA = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def save(picture: Axes | Figure, path: str | os.PathLike[str], *, dpi: float = 150) -> None:
    """Write a picture, whole or not at all.

    Args:
        picture: A Matplotlib `Figure`, or `Axes` of one.
        path: Its extension chooses PNG, SVG or PDF.
        dpi: Pixels per inch.
    """
    extension = os.path.splitext(path)[1].lower()
    if extension not in EXTENSIONS:
        raise ValueError(f"{path}: a picture's name must end in {' or '.join(EXTENSIONS)}.")
    if not hasattr(picture, "figure"):
        raise ValueError(f"picture is {picture!r:.40}: give what plot(...) returned, then a path.")

    figure = picture.figure.figure  # that of the axes may be a part of a larger one
    metadata = _METADATA.get(extension)
    with warnings.catch_warnings(record=True) as caught, io.write_whole(path, binary=True) as file:
        warnings.filterwarnings("always", "Glyph .* missing from")
        figure.savefig(file, format=extension[1:], dpi=dpi, bbox_inches="tight", metadata=metadata)
    _pass_on(caught)


def _pass_on(caught: list[warnings.WarningMessage]) -> None:
    """Repeat Matplotlib's warnings, with one note in place of one for each missing letter."""
    others = [warning for warning in caught if not str(warning.message).startswith("Glyph")]
    if len(others) < len(caught):
        logging.getLogger("sensorjax.plot").warning(
            "The font lacks some letters, which are drawn as boxes. Set font.family in a "
            "matplotlibrc to a font that has them."
        )
    for warning in others:
        warnings.warn(warning.message, stacklevel=3)
