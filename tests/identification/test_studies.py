"""The thresholds that the studies of docs/identification.md must keep."""

import numpy as np
import pytest

import surgeline as sl
from benchmarks.identification import emps, hecc, surge, tanks

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::surgeline.SurgelineWarning")]


def test_the_surge_parameters_are_found_from_starts_far_off():
    assert (surge.far_start_errors(20) < 0.02).sum() >= 19


def test_intervals_hold_the_truth_as_often_as_they_claim():
    assert all(0.91 <= share <= 0.99 for share in surge.coverage(200).values())


def test_the_cascaded_tanks_predict_their_test_record(shared_data):
    fit = tanks.fitted(sl.compile(tanks.plant()), tanks.record(shared_data, "Est"), tanks.CHOSEN)
    assert fit.validate(tanks.record(shared_data, "Val")).rmse["sensor.voltage"] < 0.33


def test_the_positioning_system_has_its_published_values(shared_data):
    assert emps.fitted(shared_data).values == pytest.approx(emps.PUBLISHED, rel=0.05)


def test_the_loss_model_follows_the_working_range_of_measured_speed_lines(shared_data):
    points = hecc.points(shared_data)
    _, few, many = (hecc.fitted(points, some, names) for _, some, names in hecc.studies(points))
    assert hecc.relative_error(few) < 0.02
    assert np.isfinite(list(few.stderr.values())).all()
    # The equations hold these two only as their sum.
    assert any("cannot separate backflow_loss and volute_loss" in text for text in many.warnings)
