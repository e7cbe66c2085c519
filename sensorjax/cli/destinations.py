"""Refusing a file that could not be written, before any time is spent on solving."""

import os
from collections.abc import Mapping, Sequence

from sensorjax import io
from sensorjax.cli.settings import Output, Settings, input_files
from sensorjax.cli.task import Task
from sensorjax.io._messages import suggestion
from sensorjax.report import PAGE_EXTENSIONS
from sensorjax.report.page.basemap import basemap_of

PICTURE_EXTENSIONS = (".png", ".svg", ".pdf")
_TARGETS_EXTENSIONS = (".csv", ".geojson")
_FORMATS_IN_DEGREES = {".geojson": "GeoJSON", ".kml": "KML"}


def check_path(
    flag: str, path: str | None, extensions: Sequence[str], inputs: Mapping[str, str]
) -> None:
    """Refuse a path with another extension, in no folder, or of one of the `inputs`."""
    if path is None:
        return

    extension = _extension(path)
    if extension not in extensions:
        hint = suggestion(extension, extensions)
        raise ValueError(f"{flag} {path}: the name must end in {_either(extensions)}.{hint}")

    folder = os.path.dirname(path) or "."
    if not os.path.isdir(folder):
        raise ValueError(f"{flag} {path}: the folder {folder} does not exist.")

    for source, role in inputs.items():
        if os.path.exists(path) and os.path.exists(source) and os.path.samefile(path, source):
            raise ValueError(f"{flag} {path} would overwrite the {role}: choose another name.")


def check_paths(settings: Settings) -> None:
    """Refuse what the flags alone show to be wrong with the answer's file, picture or page."""
    inputs = input_files(settings.by_name())
    check_path("--out", settings.output.out, settings.command.formats.extensions, inputs)
    check_picture_and_page(settings.output, inputs)


def check_picture_and_page(output: Output, inputs: Mapping[str, str]) -> None:
    """Refuse a bad `--plot`, `--report` or `--basemap`."""
    check_path("--plot", output.plot, PICTURE_EXTENSIONS, inputs)
    check_path("--report", output.report, PAGE_EXTENSIONS, inputs)
    if output.basemap is not None and output.report is None:
        raise ValueError("--basemap is a background for --report: add that, or drop this.")
    basemap_of(output.basemap, output.attribution)


def check_degrees(output: Output, sites: io.Points) -> None:
    """Refuse whatever needs to know where on Earth the sites are, if that is not known."""
    out_format = _FORMATS_IN_DEGREES.get(_extension(output.out or ""))
    if out_format is not None:
        subject = f"--out {output.out}: {out_format}"
        fix = "write .csv or .gpkg."
    elif output.basemap is not None:
        subject = "--basemap"
        fix = "drop it."
    else:
        return

    if sites.degrees() is not None:
        return
    if sites.coordinates.shape[1]:
        fix = f"declare the files' system with --crs, or {fix}"
    raise ValueError(f"{subject} needs longitude and latitude. {fix.capitalize()}")


def check_targets_out(task: Task, plan_path: str | None) -> None:
    """Refuse a `--targets-out` that would replace the plan, or that these targets cannot fill."""
    path = task.settings.output.targets_out
    if path is None:
        return

    check_path("--targets-out", path, _TARGETS_EXTENSIONS, input_files(task.settings.by_name()))
    if plan_path is not None and os.path.realpath(path) == os.path.realpath(plan_path):
        raise ValueError(f"--targets-out {path} would overwrite the plan: choose another name.")

    targets = task.inputs.targets
    if not isinstance(targets, io.Points) or len(targets) != task.problem.field.n_targets:
        raise ValueError(f"--targets-out lists points, and {targets.source} has none: drop it.")
    if _extension(path) == ".geojson" and targets.degrees() is None:
        raise ValueError(f"--targets-out {path}: GeoJSON needs longitude and latitude. Write CSV.")


def _extension(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def _either(words: Sequence[str]) -> str:
    """The words as alternatives: `a, b or c`."""
    if len(words) == 1:
        return words[0]
    return f"{', '.join(words[:-1])} or {words[-1]}"
