"""JAX's cache of compiled programs, as the command line switches it on."""

from tests.helpers import run_python

_COMPILE = (
    "import warnings, jax\n"
    "from sensorjax.cli.running import use_compilation_cache\n"
    "use_compilation_cache()\n"
    "warnings.simplefilter('error')\n"
    "print(jax.jit(lambda x: x + 1)(1))"
)


def test_a_truncated_entry_is_written_again(tmp_path):
    run_python(_COMPILE, SENSORJAX_CACHE=str(tmp_path))
    (entry,) = tmp_path.glob("*-cache")
    half = entry.stat().st_size // 2
    entry.write_bytes(entry.read_bytes()[:half])
    assert run_python(_COMPILE, SENSORJAX_CACHE=str(tmp_path)).strip() == "2"
    assert entry.stat().st_size > half
