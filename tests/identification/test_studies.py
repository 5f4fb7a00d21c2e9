"""The thresholds that the studies of docs/identification.md must keep."""

import numpy as np
import pytest

import surgeline as sl
from benchmarks.identification import coverage, emps, hecc, jitter, surge, tanks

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


def test_jittering_surge_through_a_sensor_with_an_offset_is_fitted_from_starts_far_off():
    worst = jitter.worst_errors(jitter.far_start_fits(20))
    assert all(worst[name] < 0.05 for name in (*surge.TRUTH, "offset(plenum.p)"))


@pytest.mark.parametrize("study", [coverage.lag_with_process_noise, coverage.lag_with_coloured_noise])
def test_intervals_hold_the_truth_where_the_noise_is_not_white(study):
    assert all(0.90 <= share <= 0.99 for share in study().values())


def test_an_offset_of_half_the_noise_level_is_warned_of():
    t, pressure = surge.exact()
    for seed in range(15):
        readings = pressure[:400] + np.random.default_rng(seed).normal(0.0025, 0.005, 400)
        estimate = {"B": sl.Unknown(1.84), "throttle.gain": sl.Unknown(0.62)}
        fit = sl.fit(surge.model(), sl.Experiment(t[:400], {"plenum.p": readings}), estimate)
        assert any("do not average to zero" in text for text in fit.warnings)


def test_the_correction_for_curvature_does_not_run_away():
    # On this record it did, when it was worked out anew at each corrected point.
    fit = jitter.fitted(jitter.records(200, seed=1)[62], np.ones(3))
    assert {name: fit.values[name] for name in surge.TRUTH} == pytest.approx(surge.TRUTH, rel=0.01)
