"""`sensorjax doctor`: describe this installation, and try each kernel on its default device."""

import os
import platform
import shutil
import time
from importlib import metadata
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

import sensorjax as sj
from sensorjax.cli import running
from sensorjax.cli.examples import Example, examples
from sensorjax.cli.messages import say
from sensorjax.cli.tool_settings import DoctorSettings
from sensorjax.core.kernels.cache import cache_folder
from sensorjax.core.kernels.preparing import prepare_all
from sensorjax.core.progress import step
from sensorjax.core.solution import Solution
from sensorjax.core.text import percent, plural
from sensorjax.core.threads import core_count
from sensorjax.core.tracing.chunks import Device
from sensorjax.io._messages import suggestion
from sensorjax.sweep.record import versions

_COMPARED_INSTANCES = 128
_VERIFIED_INSTANCES = 4

# A GPU takes many instances to fill, so a batch grows until it runs long enough to be timed.
_LEAST_SECONDS = 0.2
_BATCH_GROWTH = 8
_LARGEST_BATCH = 2**18

_SAME_OBJECTIVE = 1e-5
"""The relative difference up to which two devices found the same objective."""
_LEAST_SHARE_SAME = 0.98
"""It is below 1 because, in float32, a target at the edge of a range may fall on either side."""
_SAME_MEAN = 0.05
"""The relative difference that the mean objectives of two searches may have."""

_VERSIONS_PER_LINE = 6
_LONGEST_ERROR = 200


class _Trial(NamedTuple):
    """What one kernel did on one device."""

    objectives: Float[np.ndarray, " instances"]
    compile_seconds: float
    instances_per_second: float
    faults: list[str]


class _Line(NamedTuple):
    """The cells of one line in the table of kernels."""

    kernel: str
    compiling: str = "-"
    rate: str = "-"
    cpu_rate: str = "-"
    same: str = "-"
    check: str = "ok"

    def __str__(self) -> str:
        return "{:<18}{:>12}{:>16}{:>14}{:>13}  {}".format(*self)


_HEADER = _Line("Kernel", "Compile, s", "Instances/s", "On the CPU", "Same answer", "Check")


def run(settings: DoctorSettings) -> int:
    """Exit with 0 if every check passes, and with 1 if one fails."""
    chosen = _chosen_examples(settings)
    running.use_compilation_cache()
    device = _default_device()
    cpu = _cpu()

    _say_topic("Versions", _versions())
    _say_topic("Machine", [_machine()])
    _say_topic("Devices", _devices(device, cpu))
    _say_topic("Caches", _caches())
    if not settings.kernels:
        with step("preparing the solver"):
            seconds = sum(prepare_all().values())
        _say_topic("Solver", [f"compiled or loaded in {seconds:.1f} s"])

    say(f"\n{_HEADER}")
    failed = []
    for name, example in chosen.items():
        with step(f"trying {name}"):
            line = _tried(name, example, device, cpu)
        say(str(line))
        if line.check != "ok":
            failed.append(name)

    if failed:
        say(f"\nFailed: {', '.join(failed)}.")
        return 1
    say("\nEvery check passed.")
    return 0


def _chosen_examples(settings: DoctorSettings) -> dict[str, Example]:
    known = examples()
    for name in settings.kernels:
        if name not in known:
            hint = suggestion(name, known)
            raise ValueError(f"There is no kernel {name}: choose from {', '.join(known)}.{hint}")
    return {name: known[name] for name in settings.kernels or known}


def _default_device() -> Device:
    (device,) = jax.numpy.zeros(()).devices()
    return device


def _cpu() -> Device | None:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def _say_topic(heading: str, lines: list[str]) -> None:
    """Print lines in a column, with the heading beside the first."""
    for line in lines:
        say(f"{heading:10}{line}")
        heading = ""


def _versions() -> list[str]:
    """The versions of the main libraries, in two lines."""
    others = {name: metadata.version(name) for name in ("numba", "equinox", "optax", "pyarrow")}
    listed = [f"{name} {version}" for name, version in (versions() | others).items()]
    return [", ".join(listed[:_VERSIONS_PER_LINE]) + ",", ", ".join(listed[_VERSIONS_PER_LINE:])]


def _machine() -> str:
    return f"{platform.system()} on {platform.machine()}, {plural(core_count(), 'core')}"


def _devices(device: Device, cpu: Device | None) -> list[str]:
    """Which devices there are, and why the default may be compared with no other."""
    count = plural(jax.local_device_count(), "device")
    lines = [f"{count} of the kind {device.device_kind}; the default is {device}"]
    if cpu is None:
        lines.append("JAX_PLATFORMS leaves out the CPU, so nothing is compared.")
    elif device == cpu:
        lines.append("The default is the CPU, so there is no other to compare it with.")
        if shutil.which("nvidia-smi"):
            lines.append('For an NVIDIA GPU, run in your clone: pip install ".[cuda13]"')
    return lines


def _caches() -> list[str]:
    jax_folder = jax.config.jax_compilation_cache_dir  # pyright: ignore[reportAttributeAccessIssue]
    return [f"Numba's {_cache_state(cache_folder())}", f"JAX's {_cache_state(jax_folder)}"]


def _cache_state(folder: str | os.PathLike[str] | None) -> str:
    """Where a cache is and how large, as the rest of a sentence about it."""
    if folder is None:
        return "is off: set SENSORJAX_CACHE to a folder that only you can write to"

    files = [os.path.join(home, name) for home, _, names in os.walk(folder) for name in names]
    size = sum(os.path.getsize(file) for file in files if os.path.exists(file))
    state = f"is in {os.fspath(folder)}, which holds {size / 1e6:,.1f} MB"
    if not os.access(folder, os.W_OK):
        state += ", and cannot be written to"
    return state


def _tried(name: str, example: Example, device: Device, cpu: Device | None) -> _Line:
    """Run a kernel on the device, and on the CPU if that is another, and say how it went."""
    try:
        trial = _trial(example, device)
        on_cpu = None if cpu is None or cpu == device else _trial(example, cpu)
    except Exception as error:  # the other kernels are still worth trying
        return _Line(name, check=f"{type(error).__name__}: {str(error)[:_LONGEST_ERROR]}")

    line = _Line(name, f"{trial.compile_seconds:.1f}", f"{trial.instances_per_second:,.0f}")
    faults = list(trial.faults)
    if on_cpu is not None:
        same = percent(_share_same(trial, on_cpu))
        line = line._replace(cpu_rate=f"{on_cpu.instances_per_second:,.0f}", same=same)
        faults += on_cpu.faults
        if not _agree(example, trial, on_cpu):
            faults.append("The answers differ from the CPU's.")

    if faults:
        return line._replace(check=faults[0])
    return line


def _share_same(first: _Trial, second: _Trial) -> float:
    """The share of the instances for which two trials found the same objective."""
    return np.isclose(first.objectives, second.objectives, rtol=_SAME_OBJECTIVE).mean()


def _agree(example: Example, first: _Trial, second: _Trial) -> bool:
    """Whether two devices found the same objectives or, for a search, about the same mean."""
    if example.alike:
        return _share_same(first, second) >= _LEAST_SHARE_SAME

    def mean(trial: _Trial) -> float:
        return np.nan_to_num(trial.objectives, posinf=0, neginf=0).mean()

    return bool(np.isclose(mean(first), mean(second), rtol=_SAME_MEAN))


def _trial(example: Example, device: Device) -> _Trial:
    """Compile a kernel, time it, and verify a few of its answers."""
    keys = jax.random.split(jax.random.key(0), _LARGEST_BATCH)
    kernel = sj.batched(example)

    def timed(count: int) -> tuple[Solution, float]:
        batch = keys[:count].block_until_ready()
        start = time.perf_counter()
        with jax.default_device(device):
            solutions = kernel(batch)
        return solutions, time.perf_counter() - start

    _, compile_seconds = timed(1)
    count = _COMPARED_INSTANCES
    solutions, seconds = timed(count)
    while seconds < _LEAST_SECONDS and count < _LARGEST_BATCH:
        count = min(_BATCH_GROWTH * count, _LARGEST_BATCH)
        seconds = timed(count)[1]

    valid = np.flatnonzero(solutions.valid)
    faults = []
    if not len(valid):
        faults.append("No answer is valid.")
    for instance in valid[:_VERIFIED_INSTANCES]:
        faults += sj.verify(example.problem(keys[instance]), solutions[instance]).faults
    return _Trial(np.asarray(solutions.objective), compile_seconds, count / seconds, faults)
