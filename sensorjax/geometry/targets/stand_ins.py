"""Points that stand for lines or areas, and that a reader can count and name."""

from sensorjax.core.caveats import Caveat
from sensorjax.geometry.targets.points import PointTargets


def about_cells(count: int) -> Caveat:
    """The caveat of shapes that were replaced by so many cells of a terrain."""
    return Caveat(
        f"That is for the centres of the terrain's cells, of which the targets have {count:,}. "
        "What lies between them was not checked."
    )


class CellTargets(PointTargets):
    """The centres of the cells of a terrain that some shapes hold or cross."""

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return (about_cells(self.field.n_targets),)


class GridTargets(PointTargets):
    """The grid of `Field.on_grid`."""

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        text = (
            "That is for a grid of points and shortened ranges. For the region itself, the true "
            "ranges may do better."
        )
        return (Caveat(text),)
