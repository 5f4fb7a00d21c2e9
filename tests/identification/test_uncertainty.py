"""Standard errors, intervals and warnings, against textbook regression."""

import numpy as np
import pytest
from scipy import optimize, stats

import surgeline as sl
from tests.identification import plants
from tests.identification.plants import compiled

pytestmark = pytest.mark.filterwarnings("error")

T = np.linspace(0, 3, 40)
NOISE = np.random.default_rng(3).standard_normal((2, len(T)))
Y = 1 + 2 * T + 0.1 * NOISE[0]
DESIGN = np.column_stack([np.ones_like(T), T])
LINE = {"offset": sl.Unknown(0), "slope": sl.Unknown(1)}


def fit_line(y=Y, estimate=LINE, noise=None, **keywords):
    return sl.fit(compiled(plants.Line), sl.Experiment(T, {"y": y}, noise=noise), estimate, **keywords)


def fit_lag(estimate, share=0.01, **keywords):
    experiment = sl.Experiment(T, {"v": 1 - np.exp(-T) + share * NOISE[0]})
    return sl.fit(compiled(plants.Lag), experiment, estimate, **keywords)


def test_a_straight_line_has_the_figures_of_linear_regression():
    fit, expected = fit_line(), stats.linregress(T, Y)
    assert fit.values == pytest.approx({"offset": expected.intercept, "slope": expected.slope}, rel=1e-4)
    assert fit.stderr == pytest.approx({"offset": expected.intercept_stderr, "slope": expected.stderr}, rel=1e-4)
    assert fit.correlation[0, 1] == pytest.approx(-T.mean() / np.sqrt(np.mean(T**2)))
    interval = stats.t.interval(0.9, len(T) - 2, expected.slope, expected.stderr)
    assert fit.interval(0.9)["slope"] == pytest.approx(interval, rel=1e-4)
    assert fit.interval(0.9, method="profile")["slope"] == pytest.approx(interval, rel=1e-4)
    assert fit.noise["y"] == pytest.approx(fit.rmse["y"] * np.sqrt(40 / 38))


def test_stated_noise_weighs_each_sample_and_a_prior_counts_as_one_more():
    levels = 0.1 + 0.1 * T
    fit = fit_line(noise={"y": levels}, estimate={**LINE, "slope": sl.Unknown(1, prior=(1.9, 0.05))})
    design, target = np.vstack([DESIGN / levels[:, None], [0, 20]]), np.append(Y / levels, 1.9 * 20)
    np.testing.assert_allclose(list(fit.values.values()), np.linalg.lstsq(design, target)[0], rtol=1e-4)
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(design.T @ design), rtol=1e-6)


def test_noise_that_was_stated_too_low_does_not_shrink_the_errors():
    with pytest.warns(sl.SurgelineWarning, match="times its stated noise"):
        fit = fit_line(noise={"y": 0.001})
    assert fit.stderr == pytest.approx(fit_line().stderr, rel=0.03)


def test_each_variable_gets_its_own_noise_level():
    z = 2 + 1e-3 * NOISE[1]
    fit = sl.fit(compiled(plants.Line), sl.Experiment(T, {"y": Y, "z": z}), LINE)
    assert fit.noise == pytest.approx({"y": 0.1 * NOISE[0].std(), "z": 1e-3 * NOISE[1].std()}, rel=0.03)
    assert fit.values["slope"] == pytest.approx(z.mean(), abs=1e-5)


@pytest.mark.parametrize("loss", ["huber", "cauchy"])
def test_a_robust_loss_ignores_outliers(loss):
    y = Y.copy()
    y[[5, 30, 36]] += [40, -25, -60]
    fit, clean = fit_line(y, loss=loss), fit_line()
    assert abs(fit_line(y).values["slope"] - 2) > 1
    assert abs(fit.values["slope"] - clean.values["slope"]) < 1.5 * clean.stderr["slope"]
    assert fit.stderr == pytest.approx(clean.stderr, rel=0.35)


def test_inseparable_parameters_are_named_and_the_rest_keep_their_errors(solver):
    estimate = {"resistance": sl.Unknown(1), "capacitance": sl.Unknown(3), "gain": sl.Unknown(2)}
    with pytest.warns(sl.SurgelineWarning, match="cannot separate resistance and capacitance:") as caught:
        fit = fit_lag(estimate, solver=solver)
    assert len(caught) == 1
    assert fit.converged
    assert fit.stderr["resistance"] == fit.stderr["capacitance"] == np.inf
    assert fit.interval()["resistance"] == (0, np.inf)
    assert fit.correlation[0, 1] == pytest.approx(-1)
    assert "not determined" in str(fit)
    del estimate["resistance"]
    reduced = fit_lag(estimate)
    assert fit.stderr["gain"] == pytest.approx(reduced.stderr["gain"], rel=1e-3)
    assert fit.values["resistance"] * fit.values["capacitance"] == pytest.approx(
        2 * reduced.values["capacitance"], rel=1e-3
    )


def test_the_length_and_area_of_a_duct_cannot_be_separated():
    model = sl.compile(sl.systems.centrifugal(surge_control=True))
    t = np.linspace(0, 0.5, 200)
    pressure = model.simulate(t, solver="native")["plenum.p"] + 50 * np.random.default_rng(0).standard_normal(200)
    estimate = {"duct.length": sl.Unknown("1.5 m"), "duct.area": sl.Unknown(), "plenum.volume": sl.Unknown(0.3)}
    with pytest.warns(sl.SurgelineWarning, match=r"cannot separate duct\.length and duct\.area:"):
        fit = sl.fit(model, sl.Experiment(t, {"plenum.p": pressure}), estimate)
    assert fit.values["plenum.volume"] == pytest.approx(0.21, rel=0.02)


def test_a_parameter_without_effect_is_named_and_stays_at_its_start():
    with pytest.warns(sl.SurgelineWarning, match="do not depend on unused"):
        fit = fit_lag({"capacitance": sl.Unknown(1), "unused": sl.Unknown(3)})
    assert (fit.values["unused"], fit.stderr["unused"]) == (3, np.inf)
    assert fit.stderr["capacitance"] < 0.01


@pytest.mark.parametrize(("unknown", "bound"), [(sl.Unknown(1, max=1.99), 1.99), (sl.Unknown(3, min=2.02), 2.02)])
def test_an_active_bound_is_reported(unknown, bound):
    with pytest.warns(sl.SurgelineWarning, match=f"slope is at its .* bound, {bound}"):
        fit = fit_line(
            1 + 2 * T + 0.1 * (NOISE[0] - np.polyval(np.polyfit(T, NOISE[0], 1), T)), {**LINE, "slope": unknown}
        )
    assert fit.converged
    assert fit.values == pytest.approx({"offset": 1 + (2 - bound) * T.mean(), "slope": bound}, rel=1e-4)


def test_a_bound_of_zero_is_reached():
    with pytest.warns(sl.SurgelineWarning, match="offset is at its lower bound, 0"):
        assert fit_line(Y - 1.05, {**LINE, "offset": sl.Unknown(1, min=0)}).values["offset"] == 0


def test_a_wrong_model_shows_in_correlated_residuals():
    with pytest.warns(sl.SurgelineWarning, match="residuals of y are correlated"):
        fit_line(Y + T**2)


def test_a_fit_that_did_not_converge_says_so():
    with pytest.warns(sl.SurgelineWarning) as caught:
        fit = fit_lag({"capacitance": sl.Unknown(1e4)}, max_iterations=1, shooting="single")
    assert not fit.converged
    assert "did not converge" in str(caught[0].message)
    assert "DID NOT CONVERGE" in str(fit)


def test_as_many_samples_as_unknowns_give_no_confidence():
    with pytest.warns(sl.SurgelineWarning, match="no more samples than unknowns"):
        fit = sl.fit(compiled(plants.Line), sl.Experiment([1, 2], {"y": [3, 5]}), LINE)
    assert fit.values == pytest.approx({"offset": 1, "slope": 2})
    assert fit.stderr["slope"] == np.inf


def test_the_profile_of_a_curved_cost_is_that_of_a_direct_calculation():
    fit = fit_lag({"capacitance": sl.Unknown(1), "gain": sl.Unknown(2)}, share=0.15)
    measured = fit.comparisons[0].measured

    def cost(capacitance):
        shape = 1 - np.exp(-T / (2 * capacitance))
        return measured @ measured - (shape @ measured) ** 2 / (shape @ shape)

    best = optimize.minimize_scalar(cost, bounds=(0.1, 5))
    limit = best.fun * (1 + stats.f.ppf(0.95, 1, 38) / 38)
    expected = [optimize.brentq(lambda c: cost(c) - limit, best.x, end) for end in (0.05, 50)]
    assert fit.interval(method="profile")["capacitance"] == pytest.approx(expected, rel=0.01)
    assert fit.interval()["capacitance"] != pytest.approx(expected, rel=0.03)


def test_validation_keeps_the_parameters_and_fits_only_the_new_start():
    fit = fit_lag({"capacitance": sl.Unknown(1)})
    decay = np.exp(-T / (2 * fit.values["capacitance"]))
    check = fit.validate(sl.Experiment(T, {"v": 3 * decay + 0.25}, inputs={"supply": 0}, initial={"v": 3}))
    assert (check.values, check.rmse) == ({}, pytest.approx({"v": 0.25}))
    check = fit.validate(sl.Experiment(T, {"v": 3 * decay}, inputs={"supply": 0}, initial={"v": sl.Unknown(1)}))
    assert check.values == pytest.approx({"v": 3})


def test_the_notebook_table_keeps_names_as_text():
    experiments = [sl.Experiment(T, {"y": Y}, name=name) for name in ("<script>", "b")]
    page = sl.fit(compiled(plants.Line), experiments, LINE)._repr_html_()
    assert "<td>slope</td>" in page
    assert "y[&lt;script&gt;]" in page
