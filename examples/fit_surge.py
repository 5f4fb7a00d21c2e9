"""Three parameters of the Greitzer plant from ten noisy surge cycles of its plenum pressure, starting 40 % off."""

import numpy as np

import surgeline as sl

model = sl.compile(sl.systems.greitzer())

# A record to fit. With real data: file = sl.read_measurements("log.csv"), then file.t and file["plenum.p"].
t = np.linspace(0, 7400, 1000)
pressure = model.simulate(t, solver="auto")["plenum.p"] + np.random.default_rng(0).normal(0, 0.005, len(t))
pressure[400:450] = np.nan

fit = sl.fit(
    model,
    sl.Experiment(t, measured={"plenum.p": pressure}),
    estimate={
        "B": sl.Unknown(2.5),
        "compressor.characteristic.semi_height": sl.Unknown(0.11),
        "throttle.gain": sl.Unknown(0.85),
    },
)
print(fit)
print("The record was made with 1.8, 0.18 and 0.61.")
sl.plots.save_figure(sl.plots.fit_figure(fit), "out/fit_surge.png")
