"""The user's own account of a field: the files of its sites and targets, and where they are."""

import dataclasses
import os

from sensorjax.core.description import Context
from sensorjax.core.text import plural
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.io import Points, Region
from sensorjax.io._messages import quote
from sensorjax.report.system import Coordinates, System


@dataclasses.dataclass(frozen=True)
class UserFiles:
    """Without a file, the sites or the targets are numbered from 0."""

    sites: Points | None = None
    targets: Points | Region | None = None
    system: System = dataclasses.field(default_factory=System)

    @property
    def length_unit(self) -> str:
        """The unit of lengths between the field's coordinates. It is empty if it is not known."""
        working = self.system.working
        if working is None:
            for file in (self.sites, self.targets):
                if isinstance(file, Points) and file.unit:
                    return file.unit.name
            return ""

        name = working.axis_info[0].unit_name
        if working.is_geographic or self.system.scale != 1 or name == "metre":
            return "m"
        return "ft" if "foot" in name else ""

    @property
    def guesses(self) -> list[str]:
        """The guesses that were made in reading the files."""
        files = [file for file in (self.targets, self.sites) if file is not None]
        return [note for file in files for note in file.notes]

    def context(self, vocabulary: Vocabulary) -> Context:
        """Add the files' ids, places and shapes to a reader's words.

        The ids are exactly as typed, since they go into layers that `verify` reads back.
        """
        targets = self.targets
        with_ids = dataclasses.replace(
            vocabulary, site_ids=_ids(self.sites), target_ids=_ids(targets)
        )
        return Context(
            with_ids,
            site_places=_places(self.sites),
            target_places=_places(targets),
            target_shapes=targets.geometry if isinstance(targets, Region) else None,
        )

    def sentences(self, sites_name: str) -> list[str]:
        """Say what was read, and how. `sites_name` is "Sites", or another word for them."""
        if self.sites is self.targets:
            roles = {"Targets and sites": self.sites}
        else:
            roles = {"Targets": self.targets, sites_name: self.sites}
        sentences = [f"{role}: {_about(file)}." for role, file in roles.items() if file is not None]

        crs = self.system.original
        if crs is not None:
            name = crs.name
            if authority := crs.to_authority():
                name += f" ({':'.join(authority)})"
            sentences.append(f"The coordinate system is {name}.")
        return sentences


def _ids(file: Points | Region | None) -> tuple[str, ...] | None:
    return file.ids if isinstance(file, Points) else None


def _places(file: Points | Region | None) -> Coordinates | None:
    if isinstance(file, Points) and file.coordinates.shape[1]:
        return file.coordinates
    return None


def _about(file: Points | Region) -> str:
    source = _without_folder(file.source)
    if isinstance(file, Region):
        return f"{plural(len(file.geometry), 'shape')} from {source}"

    text = f"{len(file):,}"
    if source:
        text += f" from {source}"
    if file.coordinate_columns:
        text += f", located by {' and '.join(map(quote, file.coordinate_columns))}"
    if file.id_column is not None:
        text += f", named by {quote(file.id_column)}"
    elif file.ids and file.ids[0].isdigit():
        text += ", numbered from 0"
    return text


def _without_folder(source: str) -> str:
    """Shorten a path, or words such as "The grid of cells in maps/park.geojson"."""
    if not source.startswith("The "):
        return os.path.basename(source)
    words, joint, path = source.removeprefix("The ").partition(" in ")
    return f"the {words}{joint}{os.path.basename(path)}"
