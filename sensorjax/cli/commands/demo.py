"""`sensorjax demo`: the main job on a built-in example, or the files that the manual uses."""

import shlex
import shutil
import tempfile
from importlib import resources
from pathlib import Path

from sensorjax import io
from sensorjax.cli import run_command
from sensorjax.cli.messages import say
from sensorjax.cli.tool_settings import DemoSettings
from sensorjax.core.worker import find_python

_ORCHARD = """\
id,x (m),y (m)
gate,0,0
barn,22,9
well,48,4
shed,75,12
pump,96,3
apples,9,34
pears,37,31
plums,64,38
hives,91,36
pond,4,67
cherries,31,62
quinces,58,70
vines,86,64
copse,14,95
meadow,44,93
stile,73,97
spring,99,90
"""


def run(settings: DemoSettings) -> int:
    if settings.files is None:
        return _show_orchard()
    _write_town(Path(settings.files))
    return 0


def _write_town(folder: Path) -> None:
    """Write the files of a made-up town. A file that the user has changed is never overwritten."""
    town = resources.files("sensorjax.cli") / "town"
    files = {file.name: file.read_bytes() for file in town.iterdir()}
    try:
        for name, content in files.items():
            path = folder / name
            if path.exists() and path.read_bytes() != content:
                raise ValueError(f"--files would overwrite {path}: choose another folder.")
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ValueError(f"--files {folder}: {error.strerror}. Choose another folder.") from None

    for name, content in files.items():
        with io.write_whole(folder / name, binary=True) as file:
            file.write(content)
    say(f"Wrote {', '.join(sorted(files))} in {io.printable(str(folder))}.")


def _show_orchard() -> int:
    """Cover the orchard, and show the command that the user can try next."""
    # A new folder, so that the example is there to try and none of the user's files is touched.
    folder = Path(tempfile.mkdtemp(prefix="sensorjax-demo-"))
    spots = folder / "orchard.csv"
    report = folder / "plan.html"
    spots.write_text(_ORCHARD)

    print("Which of 17 spots in an orchard need a sensor, so that all are within 35 m of one?\n")
    status = run_command(["cover", str(spots), "--radius", "35m", "--report", str(report)])
    print(
        f"\nThe report has the answer in words, a map and tables:\n\n  {report.as_uri()}\n"
        "\nThe spots are a spreadsheet with the columns id, x and y. Try it, then your own:\n\n"
        f"  {_program()} cover {shlex.quote(str(spots))} --radius 35m -q 2 --out plan.csv "
        "--report plan.html"
    )
    return status


def _program() -> str:
    """How to start sensorjax. In an environment that is not activated, it is not on the path."""
    if shutil.which("sensorjax"):
        return "sensorjax"
    return f"{shlex.quote(find_python() or 'python')} -m sensorjax"
