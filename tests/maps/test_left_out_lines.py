import pytest

from benchmarks.maps import left_out_errors, predictor, public_maps
from surgeline.maps import TableCharacteristic


@pytest.mark.parametrize(("name", "inner_lines"), [("HECC", 5), ("normal", 1)])
def test_a_line_that_is_left_out_is_predicted_within_one_and_a_half_per_cent(shared_data, name, inner_lines):
    errors = left_out_errors(public_maps(shared_data)[name][0], lambda points: predictor(TableCharacteristic(points)))
    assert len(errors) == inner_lines
    assert max(errors) < 0.015
