"""Random networks of library parts either run, conserving mass, with the solvers in agreement, or name a component."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import surgeline as sl
from surgeline.components import (
    CloseCoupledValve,
    Compressor,
    Duct,
    Plenum,
    Plug,
    Reservoir,
    SpeedSource,
    Step,
    Throttle,
    VariableOrifice,
)
from surgeline.maps import LossModel

SOUND_SPEED = 340.0
PASSAGES = {
    "throttle": lambda size: Throttle(gain=1e-3 * size),
    "valve": lambda size: Throttle(gain=1e-3 * size),
    "orifice": lambda size: VariableOrifice(gain=1e-3 * size),
    "duct": lambda size: Duct(length=5 * size, area=2e-3),
    "plenum": lambda size: Plenum(volume=0.1 * size, sound_speed=SOUND_SPEED, p=1e5 + 2e4 * size),
    "drop": lambda size: CloseCoupledValve(drop=1e3 * size),
    "compressor": lambda size: Compressor(LossModel()),
}
sizes = st.sampled_from([0.5, 1.0, 1.5, 2.0])


@st.composite
def networks(draw):
    """Parts strung between numbered junctions, some of which hold a reservoir."""
    junctions = draw(st.integers(2, 5))
    ends = st.lists(st.integers(0, junctions - 1), min_size=2, max_size=2, unique=True)
    parts = draw(st.lists(st.tuples(st.sampled_from(sorted(PASSAGES)), sizes, ends), min_size=2, max_size=7))
    return parts, draw(st.dictionaries(st.integers(0, junctions - 1), sizes, max_size=2))


def assembled(parts, reservoirs):
    plant, junctions = sl.System(), {}
    for index, (kind, size, (upstream, downstream)) in enumerate(parts):
        name = f"{kind}{index}"
        setattr(plant, name, PASSAGES[kind](size))
        junctions.setdefault(upstream, []).append(f"{name}.inlet")
        junctions.setdefault(downstream, []).append(f"{name}.outlet")
        if kind == "compressor":
            setattr(plant, f"drive{index}", SpeedSource(speed=1000 * size))
            plant.connect(f"drive{index}.shaft", f"{name}.shaft")
        if kind == "valve":
            setattr(plant, f"step{index}", Step(offset=1, height=-0.5, start=0.01 * size))
            plant.connect(f"step{index}.y", f"{name}.opening")
    for index, ports in junctions.items():
        if index in reservoirs or len(ports) == 1:
            end = Reservoir(pressure=1e5 + 1e4 * reservoirs[index]) if index in reservoirs else Plug()
            setattr(plant, f"end{index}", end)
            ports.append(f"end{index}.port")
        plant.connect(*ports)
    return plant


class Meter(sl.Component):
    m_flow = sl.Input()
    mass = sl.Variable(nominal=1e-2)

    def equations(self):
        yield sl.der(self.mass) == self.m_flow


def check(parts, reservoirs):
    plant = assembled(parts, reservoirs)
    names = [name for name, part in vars(plant).items() if isinstance(part, sl.Component)]
    ends = [name for name in names if name.startswith("end")]
    for name in ends:
        setattr(plant, f"meter_{name}", Meter())
        plant.connect(f"{name}.port.m_flow", f"meter_{name}.m_flow")
    try:
        model = sl.compile(plant)
        results = [model.simulate(np.linspace(0, 0.05, 11), solver=solver) for solver in ("idas", "native")]
    except sl.SurgelineError as error:
        results = str(error)
    if isinstance(results, str):
        assert any(name in results for name in names), results
        return results
    volumes = {f"plenum{index}": 0.1 * size for index, (kind, size, _) in enumerate(parts) if kind == "plenum"}
    for result in results:
        stored = sum(volume / SOUND_SPEED**2 * result[f"{name}.p"] for name, volume in volumes.items())
        total = stored + sum(result[f"meter_{name}.mass"] for name in ends) + 0 * result.t
        np.testing.assert_allclose(total, total[0], atol=1e-7, rtol=0)
    for name in model.states:
        idas, native = (result[name] for result in results)
        np.testing.assert_allclose(idas, native, atol=1e-5 * np.abs(native).max() + 1e-8, rtol=0, err_msg=name)
    return None


@given(networks())
def test_a_random_network_runs_or_explains_itself(network):
    check(*network)


@pytest.mark.slow
@settings(max_examples=200)
@given(networks())
def test_many_more_random_networks(network):
    check(*network)
