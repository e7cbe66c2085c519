"""What each traced kernel compiles to for an H100, with no GPU present. Nothing is run or timed.

`python -m benchmarks.gpu [KERNEL ...]` needs the CUDA toolkit, named by `CUDA_HOME` or with ptxas
on the path, and `pip install --no-deps jax-cuda13-pjrt jax-cuda13-plugin` at JAX's version.
"""

import os
import re
import shutil
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks.common import print_table

LANES = 4096
H100 = """gpu_device_info { threads_per_block_limit: 1024 threads_per_warp: 32
shared_memory_per_block: 49152 shared_memory_per_core: 233472 threads_per_core_limit: 2048
core_count: 132 fpus_per_core: 128 block_dim_limit_x: 2147483647 block_dim_limit_y: 65535
block_dim_limit_z: 65535 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
clock_rate_ghz: 1.98 device_memory_size: 84929347584 shared_memory_per_block_optin: 232448
cuda_compute_capability { major: 9 } registers_per_core_limit: 65536
registers_per_block_limit: 65536 } platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 }
runtime_version { major: 13 minor: 0 patch: 0 } device_description_str: "NVIDIA H100 80GB HBM3"
"""


def compile_for_gpu(function: Callable[..., Any], *args: Any) -> Any:
    import jax
    from jax.experimental import topologies

    jax.devices()
    gpu = topologies.get_topology_desc(platform="cuda", target_config=H100, topology="1x1x1")
    sharding = jax.sharding.make_single_device_sharding(gpu.devices[0])
    placed = [jax.ShapeDtypeStruct(a.shape, a.dtype, sharding=sharding) for a in args]
    return jax.jit(function).lower(*placed).compile()


def row(name: str, function: Callable[..., Any]) -> list[Any]:
    import jax

    compiled = compile_for_gpu(jax.vmap(function), jax.random.split(jax.random.key(0), LANES))
    lines, memory = compiled.as_text().splitlines(), compiled.memory_analysis()

    def count(pattern: str, unless: str = "$^") -> int:
        return sum(bool(re.search(pattern, line)) and not re.search(unless, line) for line in lines)

    return [
        name,
        count(r" (fusion|custom-call|sort)\("),
        count(r" while\("),
        count(r" while\(", unless="known_trip_count"),
        count(r"callback|[ -](infeed|outfeed|send|recv)\(|S\(5\)"),
        count(r"f32\S* dot\(|cublas", unless="(?i)highest"),
        count(r"f32\S* scatter\(", unless="unique_indices=true"),
        (memory.temp_size_in_bytes + memory.output_size_in_bytes) / LANES / 1e3,
    ]


def main() -> None:
    cuda = os.environ.get("CUDA_HOME") or Path(shutil.which("ptxas") or "").resolve().parents[1]
    os.environ["JAX_PLATFORMS"] = "cpu"
    os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} --xla_gpu_cuda_data_dir={cuda}"
    from sensorjax.cli.examples import examples

    kernels = {name: each for name, each in examples().items() if name in (sys.argv[1:] or [name])}
    kernels.pop("exact", None)  # a call to the host can be compiled only where there is a GPU
    header = ["Kernel", "GPU kernels", "Loops", "Of unknown length", "Host calls and copies"]
    header += ["TF32 products", "Float scatters that may collide", "kB an instance"]
    print_table(header, (row(*kernel) for kernel in kernels.items()))


if __name__ == "__main__":
    main()
