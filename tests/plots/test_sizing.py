import surgeline as sl
from surgeline.formatting.display_units import DisplayUnit
from surgeline.plots.sizing import sizing_figure


def test_a_log_axis_of_sizes_has_plain_numbers():
    plant = sl.System(size=sl.components.Constant(value=1))
    plant.settings = {"stop": 1}
    limits = {"final(size.y)": {"min": 330}}
    outcome = sl.study(plant, requirements=limits, size={"size.value": (200, 3000)}, solver="idas")
    figure = sizing_figure(outcome.sizing, DisplayUnit(""), {"final(size.y)": DisplayUnit("")})
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_xticklabels(which="both")
    labels = [tick.get_text() for tick in ticks if tick.get_text() and 200 <= tick.get_position()[0] <= 3000]
    assert labels == ["200", "500", "1000", "2000"]
