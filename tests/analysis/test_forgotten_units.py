"""Values that were typed without their unit."""

import pytest

import surgeline as sl
from surgeline.analysis.steady_states.start_review import review_start
from surgeline.components import AntiSurgeController, ControlValve, InductionMotor, Reservoir, SpeedSource


def review(plant, **keywords):
    return review_start(plant, sl.compile(plant), keywords)


def let_down(**supply):
    plant = sl.System(supply=Reservoir(**supply), valve=ControlValve(kv=10), flare=Reservoir())
    plant.connect("supply.port", "valve.inlet")
    plant.connect("valve.outlet", "flare.port")
    return plant


@pytest.mark.parametrize(
    ("supply", "keywords", "beginning"),
    [
        ({"temperature": 25}, {}, "supply.temperature is 25 K."),
        ({"pressure": 600}, {}, "supply.pressure is 600 Pa."),
        ({}, {"parameters": {"supply.temperature": 90}}, "supply.temperature is 90 K."),
        ({}, {"inputs": {"supply.pressure": sl.Samples([0, 1], [20, 40])}}, "supply.pressure is 40 Pa."),
    ],
)
def test_a_plain_number_in_everyday_units_is_questioned(supply, keywords, beginning):
    (text,) = review(let_down(**supply), **keywords)
    assert text.startswith(f"{beginning} Is its unit missing?")


def test_boil_off_gas_a_vacuum_and_a_dimensionless_plant_are_not_questioned():
    assert review(let_down(temperature="-160 degC"), parameters={"flare.pressure": 0}) == []
    assert review(sl.systems.greitzer()) == []
    assert review(let_down(temperature=25), parameters={"supply.temperature": "25 degC"}) == []


def test_a_margin_of_ten_is_a_thousand_per_cent():
    (text,) = review(sl.System(guard=AntiSurgeController(margin=10)))
    assert text.startswith("guard.margin is 1000 %.")
    assert review(sl.System(guard=AntiSurgeController(margin="10 %"))) == []


def test_a_speed_without_its_rpm_starts_far_outside_the_map():
    design = {"speed": "9000 rpm", "inlet_volume_flow": "1 m^3/s", "head": "5 kJ/kg", "efficiency": 0.8}
    plant = sl.System(
        air=Reservoir(),
        fan=sl.components.Compressor(sl.maps.GenericCharacteristic(**design)),
        draw=sl.components.FlowSource(m_flow=-11.5),
        drive=SpeedSource(speed=9000),
    )
    plant.connect("air.port", "fan.inlet")
    plant.connect("fan.outlet", "draw.port")
    plant.connect("drive.shaft", "fan.shaft")
    (text,) = review(plant, initial="steady")
    assert "fan, at 85944 rpm and 11.5 kg/s, is far outside its map" in text  # 9000 * 60 / (2 pi)
    assert review(plant, initial="steady", parameters={"drive.speed": "9000 rpm", "draw.m_flow": -1.2}) == []


def test_a_derived_value_that_is_out_of_range_names_what_it_follows_from():
    plant = sl.System(
        motor=InductionMotor(rated_power="1 MW", rated_speed="1785 rpm", synchronous_speed=1800),
        load=SpeedSource(speed=1),
    )
    plant.connect("motor.shaft", "load.shaft")
    with pytest.raises(sl.SurgelineError, match="computed from other parameters: 1 - rated_speed / synchronous_speed"):
        sl.compile(plant).simulate(1)
