"""JAX's cache of compiled programs, as the command line switches it on."""

from tests.helpers import run_python

TWO_RUNS = """
import os, pathlib, warnings, jax
from sensorjax.cli.running import use_compilation_cache

def run():
    jax.clear_caches()
    jax.config.update("jax_compilation_cache_dir", None)
    use_compilation_cache()
    assert int(jax.jit(lambda x: x + 1)(1)) == 2

warnings.simplefilter("error")
run()
(entry,) = pathlib.Path(os.environ["SENSORJAX_CACHE"]).glob("*-cache")
half = entry.stat().st_size // 2
os.truncate(entry, half)
run()
print(entry.stat().st_size > half)
"""


def test_a_truncated_entry_is_written_again(tmp_path):
    assert run_python(TWO_RUNS, SENSORJAX_CACHE=str(tmp_path)).strip() == "True"
