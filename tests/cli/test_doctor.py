"""`sensorjax doctor`, on a sound device and on a faulty one."""

import types

import jax

from sensorjax.cli.commands import doctor


def test_it_reports_and_checks_a_kernel(cli):
    status, out, _ = cli("doctor", "elimination")
    assert (status, f"jax {jax.__version__}" in out, "sensorjax-tests" in out) == (0, True, True)
    name, compiling, rate, *_, check = out.splitlines()[-3].split()
    assert (name, check) == ("elimination", "ok")
    assert float(compiling) > 0 and float(rate.replace(",", "")) > 0
    assert "Did you mean 'greedy'" in cli("doctor", "gredy")[2]


def test_a_device_that_differs_or_fails_is_reported(cli, monkeypatch):
    other = types.SimpleNamespace(device_kind="pretend")

    def trial(example, device):
        if device is other and example.method.merit == "ratio":
            raise RuntimeError("out of memory")
        return doctor._Trial(jax.numpy.arange(9.0) + (device is other), 1.0, 5.0, [])

    monkeypatch.setattr(doctor, "_default_device", lambda: other)
    monkeypatch.setattr(doctor, "_trial", trial)
    status, out, _ = cli("doctor", "greedy", "greedy-ratio")
    assert (status, "differ from the CPU's" in out, "out of memory" in out) == (1, True, True)
    assert out.endswith("Failed: greedy, greedy-ratio.\n")
