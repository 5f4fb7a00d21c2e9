from itertools import pairwise
from xml.etree import ElementTree

import surgeline as sl
from surgeline.components import Duct, Lag, Plenum

SVG = "{http://www.w3.org/2000/svg}"


def boxes(drawing):
    groups = [group for group in drawing.iter(f"{SVG}g") if group.find(f"{SVG}rect") is not None]
    return {
        g.find(f"{SVG}text").text: [int(g.find(f"{SVG}rect").get(k)) for k in ("x", "y", "width", "height")]
        for g in groups
    }


def test_gas_runs_from_left_to_right_and_no_wire_crosses_a_box():
    drawing = ElementTree.fromstring(sl.plots.plant_diagram(sl.systems.centrifugal(surge_control=True)))
    found = boxes(drawing)
    line = [found[name] for name in ("ambient", "compressor", "valve", "duct", "plenum", "throttle", "exhaust")]
    assert all(first[0] < second[0] and first[1] == second[1] for first, second in pairwise(line))
    assert len({tuple(box) for box in found.values()}) == 11
    wires = [
        [tuple(map(int, p.split(","))) for p in wire.get("points").split()] for wire in drawing.iter(f"{SVG}polyline")
    ]
    assert len(wires) == 12
    for left, top, width, height in found.values():
        assert not any(left < x < left + width and top < y < top + height for wire in wires for x, y in wire)


def test_a_large_plant_is_cut_short_and_says_so():
    plant = sl.System(lags=[Lag(time_constant=1) for _ in range(200)])
    for index in range(199):
        plant.connect(f"lags[{index}].y", f"lags[{index + 1}].u")
    text = sl.plots.plant_diagram(plant)
    assert len(boxes(ElementTree.fromstring(text))) == 80
    assert "200 parts" in text


def test_a_notebook_shows_a_systems_diagram_and_a_components_equations():
    plant = sl.System(plenum=Plenum())
    plant.plenum.description = "</title><script>\x00"
    assert list(boxes(ElementTree.fromstring(plant._repr_svg_()))) == ["plenum"]
    assert "<script>" not in plant._repr_html_()
    assert r"\frac{d\,\mathrm{m\_flow}}{dt}" in Duct()._repr_latex_()
    assert r"\mathrm{surge\_flow} &=" in sl.maps.CubicCharacteristic()._repr_latex_()
    assert (plant._repr_latex_(), Duct()._repr_html_()) == (None, None)
    assert "No parts" in sl.System()._repr_html_()
