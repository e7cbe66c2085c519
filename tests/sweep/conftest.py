import functools

import pytest

from sensorjax import sweep
from sensorjax.sweep.engines import local
from tests.sweep.helpers import TOML, table_of


@pytest.fixture(scope="session")
def spec_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "spec.toml"
    path.write_text(TOML)
    return path


@pytest.fixture(scope="session")
def reference(spec_file, tmp_path_factory):
    """The rows of `TOML`, from one undisturbed run."""
    folder = tmp_path_factory.mktemp("reference")
    sweep.run(spec_file, folder, progress=False)
    return table_of(folder)


@pytest.fixture
def run(monkeypatch):
    """`sweep.run` with host methods in this process, to spare the start of others."""
    monkeypatch.setattr(local.Local, "_pickled", None)
    return functools.partial(sweep.run, progress=False)
