"""`sensorjax doctor`."""

import os
import platform
import shutil
import time
from importlib import metadata
from typing import NamedTuple

import jax
import numpy as np

import sensorjax as sj
from sensorjax.cli import running
from sensorjax.cli.examples import Example, examples
from sensorjax.cli.messages import say
from sensorjax.cli.tool_settings import DoctorSettings
from sensorjax.core.kernels.cache import cache_folder
from sensorjax.core.kernels.preparing import prepare_all
from sensorjax.core.solution import Solution
from sensorjax.core.text import percent, plural
from sensorjax.core.threads import core_count
from sensorjax.core.tracing.chunks import Device
from sensorjax.io._messages import suggestion
from sensorjax.sweep.record import versions

_COMPARED, _VERIFIED = 128, 4  # instances
_SECONDS = 0.2
_MOST_TIMED = 2**18
_LEAST_SAME = 0.98  # in float32, a target at the edge of a range may fall on either side
_MOST_APART = 0.05  # between the mean objectives of two searches
_ROW = "{:<18}{:>12}{:>16}{:>14}{:>13}  {}"


class _Trial(NamedTuple):
    """One kernel on one kind of device."""

    objectives: np.ndarray
    compiling: float
    rate: float
    faults: list[str]


def run(settings: DoctorSettings) -> int:
    known = examples()
    for name in settings.kernels:
        if name not in known:
            hint = suggestion(name, known)
            raise ValueError(f"There is no kernel {name}: choose from {', '.join(known)}.{hint}")
    running.use_compilation_cache()
    device = _default_device()
    cpu = _cpu()
    say("\n".join(_facts(device, cpu)))
    if not settings.kernels:
        seconds = prepare_all()
        say(f"Solver    compiled or loaded in {sum(seconds.values()):.1f} s")
    say("")
    say(_ROW.format("Kernel", "Compile, s", "Instances/s", "On the CPU", "Same answer", "Check"))
    chosen = {name: known[name] for name in settings.kernels} or known
    failed = [name for name, example in chosen.items() if not _checked(name, example, device, cpu)]
    say(f"\nFailed: {', '.join(failed)}." if failed else "\nEvery check passed.")
    return 1 if failed else 0


def _default_device() -> Device:
    (device,) = jax.numpy.zeros(()).devices()
    return device


def _cpu() -> Device | None:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return None


def _facts(device: Device, cpu: Device | None) -> list[str]:
    more = {name: metadata.version(name) for name in ("numba", "equinox", "optax", "pyarrow")}
    listed = [f"{name} {version}" for name, version in (versions() | more).items()]
    devices = plural(jax.local_device_count(), "device")
    lines = [
        f"Versions  {', '.join(listed[:6])},\n          {', '.join(listed[6:])}",
        f"Machine   {platform.system()} on {platform.machine()}, {plural(core_count(), 'core')}",
        f"Devices   {devices} of the kind {device.device_kind}; the default is {device}",
    ]
    if cpu is None:
        lines.append("          JAX_PLATFORMS leaves out the CPU, so nothing is compared.")
    elif device == cpu:
        lines.append("          The default is the CPU, so there is no other to compare it with.")
        if shutil.which("nvidia-smi"):
            lines.append('          For an NVIDIA GPU, run in your clone: pip install ".[cuda13]"')
    folders = {"Numba's": cache_folder(), "JAX's": jax.config.jax_compilation_cache_dir}  # pyright: ignore
    for heading, (whose, folder) in zip(("Caches", ""), folders.items(), strict=True):
        lines.append(f"{heading:10}{whose} {_described(folder)}")
    return lines


def _described(folder: str | os.PathLike[str] | None) -> str:
    if folder is None:
        return "is off: set SENSORJAX_CACHE to a folder that only you can write to"
    files = [os.path.join(home, name) for home, _, names in os.walk(folder) for name in names]
    size = sum(os.path.getsize(file) for file in files if os.path.exists(file))
    state = "" if os.access(folder, os.W_OK) else ", and cannot be written to"
    return f"is in {os.fspath(folder)}, which holds {size / 1e6:,.1f} MB{state}"


def _checked(name: str, example: Example, device: Device, cpu: Device | None) -> bool:
    try:
        ours = _trial(example, device)
        theirs = None if cpu is None or cpu == device else _trial(example, cpu)
    except Exception as error:  # the other kernels are still worth trying
        say(_ROW.format(name, *"----", f"{type(error).__name__}: {str(error)[:200]}"))
        return False
    faults = ours.faults
    compared = ["-", "-"]
    if theirs is not None:
        same = np.isclose(ours.objectives, theirs.objectives, rtol=1e-5).mean()
        compared = [f"{theirs.rate:,.0f}", percent(same)]
        faults = faults + theirs.faults
        means = [np.nan_to_num(t.objectives, posinf=0, neginf=0).mean() for t in (ours, theirs)]
        if same < _LEAST_SAME if example.alike else not np.isclose(*means, rtol=_MOST_APART):
            faults.append("The answers differ from the CPU's.")
    figures = [f"{ours.compiling:.1f}", f"{ours.rate:,.0f}", *compared]
    say(_ROW.format(name, *figures, faults[0] if faults else "ok"))
    return not faults


def _trial(example: Example, device: Device) -> _Trial:
    keys = jax.random.split(jax.random.key(0), _MOST_TIMED)
    kernel = sj.batched(example)

    def timed(count: int) -> tuple[Solution, float]:
        some = keys[:count].block_until_ready()
        start = time.perf_counter()
        with jax.default_device(device):
            return kernel(some), time.perf_counter() - start

    compiling = timed(1)[1]
    count = _COMPARED
    solutions, seconds = timed(count)
    while seconds < _SECONDS and count < _MOST_TIMED:  # a GPU takes many instances to fill
        seconds = timed(count := min(8 * count, _MOST_TIMED))[1]
    valid = np.flatnonzero(solutions.valid)[:_VERIFIED]
    verdicts = [sj.verify(example.problem(keys[lane]), solutions[lane]) for lane in valid]
    faults = [fault for verdict in verdicts for fault in verdict.faults]
    faults += [] if len(valid) else ["No answer is valid."]
    return _Trial(np.asarray(solutions.objective), compiling, count / seconds, faults)
