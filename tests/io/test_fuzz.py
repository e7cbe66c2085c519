import pytest

from benchmarks import fuzz


@pytest.mark.parametrize("reader", fuzz.NAMES)
def test_damaged_files_give_only_input_errors(tmp_path, reader):
    assert fuzz.fuzz(reader, tmp_path, 0, lambda count: count < 40, slow=float("inf")) == (40, [])
