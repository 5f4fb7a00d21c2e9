"""A predictive controller with a Kalman filter keeps the compressor of trip_large_valve.toml out of surge in a trip.

The two are then exported as C, and the compiled code closes the same loop.

    python examples/predictive_trip.py
"""

import tempfile
from pathlib import Path

import numpy as np

import surgeline as sl
from surgeline import components as parts

PERIOD = 0.05


def compressor_train():
    """That plant, without its flow transmitter and its anti-surge controller. The motor trips after one second."""
    gas = sl.gases.IdealGas(molar_mass="18 g/mol", kappa=1.28, compressibility=0.95)
    plant = sl.System(
        gas=gas,
        supply=parts.Reservoir(pressure="20 bar", temperature="30 degC"),
        inlet_valve=parts.ControlValve(kv=1500),
        suction=parts.Volume(volume="10 m^3", taps=1, p="20 bar", temperature="30 degC"),
        compressor=parts.Compressor(characteristic=sl.read_map(Path(__file__).parent / "gas_map.csv")),
        duct=parts.Duct(length="10 m", area="0.05 m^2", m_flow="20 kg/s"),
        cooler=parts.Cooler(
            volume="6 m^3", taps=1, coolant_temperature="25 degC", effectiveness=0.85, p="40 bar", temperature="35 degC"
        ),
        check=parts.CheckValve(kv=1200),
        pipeline=parts.Reservoir(pressure="40 bar", temperature="35 degC"),
        recycle=parts.ControlValve(kv=800, dead_time="0.1 s", opening_time="1 s", closing_time="5 s", opening=0),
        motor=parts.InductionMotor(
            rated_power="3.3 MW", rated_speed="1488 rpm", synchronous_speed="1500 rpm", trip_time="1 s"
        ),
        gearbox=parts.Gearbox(ratio=8.05, loss="50 kW", rated_speed="1488 rpm"),
        spool=parts.Spool(inertia="10 kg m^2", speed="12000 rpm"),
    )
    plant.connect("supply.port", "inlet_valve.inlet")
    plant.connect("inlet_valve.outlet", "suction.inlet")
    plant.connect("suction.outlet", "compressor.inlet")
    plant.connect("compressor.outlet", "duct.inlet")
    plant.connect("duct.outlet", "cooler.inlet")
    plant.connect("cooler.outlet", "check.inlet")
    plant.connect("check.outlet", "pipeline.port")
    plant.connect("cooler.tap[0]", "recycle.inlet")
    plant.connect("recycle.outlet", "suction.tap[0]")
    plant.connect("motor.shaft", "gearbox.driver")
    plant.connect("gearbox.load", "spool.shaft", "compressor.shaft")
    plant.initial = "steady"
    return plant


def controlled_train():
    plant = compressor_train()
    model = sl.compile(plant)
    estimator = sl.control.KalmanFilter(
        model,
        period=PERIOD,
        measured={"suction.p": "0.02 bar", "cooler.p": "0.04 bar", "duct.m_flow": "0.1 kg/s", "spool.speed": "5 rpm"},
        inputs=["motor.timed_out"],  # The controller learns of the trip when it comes, and not before.
        outputs=["compressor.surge_margin"],
    )
    controller = sl.control.MPC(
        model,
        period=PERIOD,
        horizon="0.6 s",
        moves=["0 s", "0.1 s", "0.3 s"],
        manipulated={"recycle.opening": {"min": 0, "max": 1, "max_rise": "100 %/s", "max_fall": "20 %/s", "safe": 1}},
        controlled={
            "compressor.surge_margin": {"min": "10 %"},
            "recycle.opening": {"setpoint": 0, "tolerance": 0.1},  # Recycle no more than is needed.
        },
        estimator=estimator,
    )
    controller.attach(plant)
    return plant


def main():
    plant = controlled_train()
    times = np.arange(1001) * 0.01
    model = sl.compile(plant)
    simulated = model.simulate(times, solver="auto")
    print(f"Least surge margin: {simulated['compressor.surge_margin'].min():.1%}")
    shown = ["compressor.surge_margin", "recycle.opening", "recycle.position", "spool.speed"]
    sl.plots.save_figure(sl.plots.run_figure(plant, model, simulated, shown), "out/predictive_trip.png")

    with tempfile.TemporaryDirectory() as folder:
        plant.mpc = sl.export_c(plant, folder, part="mpc").component()
    in_the_loop = sl.compile(plant).simulate(times, solver="auto")
    difference = np.abs(in_the_loop["recycle.opening"] - simulated["recycle.opening"]).max()
    print(f"The exported code's command differs by {difference:.1e} at most")


if __name__ == "__main__":
    main()
