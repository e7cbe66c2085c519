"""The settings of `sweep`, `doctor` and `demo`, and the flags that fill them."""

from dataclasses import dataclass

from sensorjax.cli.flags import argument, flag
from sensorjax.cli.help import COMMON
from sensorjax.cli.values import whole

_RUNNING = "running (by default in this process, on every core)"
_SUMMARY = "the summary"


@dataclass(frozen=True)
class SweepSettings:
    """Which sweep to run, where to run it, and how to summarise it."""

    spec: str = argument("SPEC", "a TOML file, or a sweep's folder to summarise")
    out: str | None = flag(COMMON, "the folder for the results", metavar="DIR")
    baseline: str | None = flag(
        COMMON, "add each method's ratio to this one to the summary", metavar="METHOD"
    )
    plot: str | None = flag(COMMON, "draw the summary: .png, .svg or .pdf", metavar="FILE")

    workers: int | None = flag(
        _RUNNING, "start N Dask workers here", metavar="N", type=whole, exclusive=True
    )
    scheduler: str | None = flag(
        _RUNNING, "use a running Dask scheduler", metavar="ADDRESS", exclusive=True
    )
    chunk_size: int | None = flag(
        _RUNNING, "the rows in one file; it changes no result", metavar="ROWS", type=whole
    )
    redo: tuple[str, ...] = flag(
        _RUNNING,
        "first delete the rows of the method with this label; repeatable",
        metavar="METHOD",
        action="append",
        default=(),
    )

    worst: str | None = flag(
        _SUMMARY,
        "list the problems where this method is furthest behind the baseline; --plot draws them",
        metavar="METHOD",
    )
    count: int | None = flag(
        _SUMMARY, "how many problems --worst lists (default: 3)", metavar="N", type=whole
    )
    table: str | None = flag(_SUMMARY, "write the summary: .csv, or .tex for LaTeX", metavar="FILE")
    column: str = flag(
        _SUMMARY, "the column to summarise (default: objective)", default="objective"
    )
    json: bool = flag(
        _SUMMARY, "print the summary as one JSON object", action="store_true", default=False
    )
    quiet: bool = flag(
        _SUMMARY, "print no progress and no summary", action="store_true", default=False
    )


@dataclass(frozen=True)
class DoctorSettings:
    """Which kernels to try. With none named, all are tried."""

    kernels: tuple[str, ...] = argument("KERNEL", "try only these", nargs="*")


@dataclass(frozen=True)
class DemoSettings:
    """Whether to solve the built-in example, or to write the manual's files."""

    files: str | None = flag(
        None,
        "solve nothing, and write the files for the manual's examples into this folder",
        metavar="DIR",
    )


ToolSettings = SweepSettings | DoctorSettings | DemoSettings
