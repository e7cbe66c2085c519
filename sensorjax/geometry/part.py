"""What metrics and filters have in common. They are the *parts* of a field's way of sensing."""

from __future__ import annotations

import inspect
import warnings
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.text import Ids, named
from sensorjax.geometry.space import Space

if TYPE_CHECKING:  # Shapely is slow to load
    from sensorjax.geometry.shapes import Shapes


class Viewpoints(NamedTuple):
    """Placed sensors whose outlines are being drawn, with an entry for each outline."""

    space: Space
    site: Int[np.ndarray, " outlines"]
    points: Float[np.ndarray, "outlines dimensions"]
    radius: Float[np.ndarray, " outlines"]
    """Each sensor's range, in the metric's unit."""
    is_unlimited: Bool[np.ndarray, " outlines"]
    """Whether the sensor has neither a range nor a field of view."""


class Part(eqx.Module):
    """A metric or a filter. Each answers for its own pairs, check, outline and sentence."""

    works_in_blocks: ClassVar[bool] = True
    """Whether it may be asked about some of the targets at a time, which saves memory."""
    has_ragged_outlines: ClassVar[bool] = False
    """Whether what it leaves of a range is so broken up that a map should draw no edges."""

    def sentence(self) -> str | None:
        """What a report says about this part, if anything."""
        raise NotImplementedError

    def check_field(self, *, dimensions: int, traced: bool) -> None:
        """Refuse a field that this part cannot serve."""

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        """What this part leaves of each of these polygons, as seen from its viewpoint."""
        raise NotImplementedError


def require_flat(name: str, dimensions: int) -> None:
    if dimensions != 2:
        raise ValueError(f"sites are in {dimensions}-D, but {name} is flat: give x and y only.")


def untraceable(name: str, other_fix: str = "") -> ValueError:
    """The error for a traced field that has a part which needs concrete numbers."""
    return ValueError(
        f"A field with {name} cannot be traced: build it outside jit and vmap{other_fix}."
    )


class SightWarning(UserWarning):
    """Some sites or targets are where nothing can be seen. `{}` in the text stands for them."""

    def __init__(
        self, text: str, noun: str = "", indices: Int[np.ndarray, " some"] | None = None
    ) -> None:
        self.text = text
        self.noun = noun
        self.indices = indices
        super().__init__(self.with_ids(None))

    def warn(self) -> None:
        """Warn from the user's own line, however deep inside a constructor this is."""
        frame = inspect.currentframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").startswith(("sensorjax.", "equinox.")):
            frame = frame.f_back
            level += 1
        warnings.warn(self, stacklevel=level)

    def with_ids(self, ids: Ids | None) -> str:
        """The text, with the sites or targets called by these ids."""
        if self.indices is None:
            return self.text
        return self.text.replace("{}", named(self.noun, self.indices, ids), 1)
