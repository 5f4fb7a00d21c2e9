"""Cases with every parameter changed, against the papers' equations flattened by hand and integrated by SciPy."""

import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from validation import runner

CASES = Path(__file__).parents[2] / "validation" / "cases"


def root(x):
    return math.copysign(math.sqrt(abs(x)), x)


def changed(paper, name, **overrides):
    """The case's numbers, each moved by up to 4 %."""
    case, random = runner.read_cases(CASES / f"{paper}.json")[name], np.random.default_rng(1)
    parameters, initial = (
        {
            k: v * random.uniform(0.96, 1.04) if type(v) in (int, float) and k != "N" else v
            for k, v in case[part].items()
        }
        for part in ("parameters", "initial")
    )
    parameters |= overrides

    def values(*wanted):
        asked = {"parameters": parameters, "initial": initial, "expected": dict.fromkeys(wanted)}
        return [outcome.value for outcome in runner.run_case(runner.PAPERS[paper], name, asked, "idas").values()]

    return SimpleNamespace(**parameters), list(initial.values()), values


def integrate(rates, start, *times):
    """Each leg ends at a switch, and is told when it began."""
    for begin, end in zip((0, *times), times, strict=False):
        start = solve_ivp(rates, (begin, end), start, "DOP853", args=(begin,), rtol=1e-10, atol=1e-13).y[:, -1]
    return start


def cubic(p, flow):
    return p.psi_c0 + p.H * (1 + 1.5 * (flow / p.W - 1) - 0.5 * (flow / p.W - 1) ** 3)


@pytest.mark.parametrize("name", ["greitzer-backstepping", "greitzer-adaptive", "moore-greitzer-ccv-disturbed"])
def test_constant_speed(name):
    p, start, values = changed("gravdahl-1998", name, t_end=500)
    length, adaptive = p.l_I + 1 / p.a + p.l_E, name.endswith("adaptive")
    bias = getattr(p, "c_bias", getattr(p, "c", 0))
    phi0 = brentq(lambda f: cubic(p, f) - bias * f / 2 - (f / p.gamma_T) ** 2, 0.1, 0.7, xtol=1e-14)
    k1, k2, k3 = 1.5 * p.H * phi0 * (phi0 / p.W - 2) / p.W**2, 1.5 * p.H * (phi0 / p.W - 1) / p.W**2, p.H / 2 / p.W**3

    def rates(t, y, leg):
        (phi, psi, *rest), on, q = y, leg >= p.xi_on, 4 * p.B**2
        z1, x, out, stall = psi - (phi0 / p.gamma_T) ** 2, phi / p.W - 1, p.gamma_T * root(psi), 0
        if adaptive:
            lost, added = np.array([p.d_phi, p.d_psi]) * (leg >= p.xi_bias)
            e, z2 = rest[0], phi - phi0 - rest[0]
            drop = length * z1 / p.theta_1 + p.c_2 * z2 - k3 * (e**3 + 3 * e * z2**2) - k2 * (phi - phi0) ** 2
            drop, rest = drop - k1 * e + rest[1], [on * -z1 / p.theta_1, on * z2 / p.theta_2]
        else:
            lost, added = p.s_d * p.A_f * math.cos(p.w_f * t), p.s_d * p.A_p * math.sin(p.w_p * t)
        if rest and not adaptive:
            g, drop = on * p.c / (phi + phi0), bias * phi0 / 2 + p.c * (phi - phi0)
            stall, growth = rest[0] * (0.75 * p.H * x + g * p.W**2 / 2), 3 * p.a * p.H / ((1 + p.m * p.a) * p.W)
            rest = [growth * rest[0] * (1 - x**2 - rest[0] / 4 - 4 * p.W * phi * g / (3 * p.H))]
        elif not adaptive:
            a, z2 = -p.d_1 * z1, phi - phi0 + p.d_1 * z1
            drop = bias * phi0 / 2 + p.c_2 * z2 - k3 * (a**3 + 3 * a * z2**2) - k2 * (phi - phi0) ** 2 - k1 * a
            drop += p.d_1 * (phi - out) / q + p.d_2 * z2 * (1 + p.d_1**2 / q)
        return [(cubic(p, phi) - psi - on * drop - stall + added) / length, (phi - out - lost) / (q * length), *rest]

    time = round(p.xi_on + 37.5, 1)
    expected = integrate(rates, start, *([p.xi_bias] if adaptive else []), p.xi_on, time)
    assert values("phi0", f"Phi@{time}", f"Psi@{time}") == pytest.approx([phi0, *expected[:2]], abs=1e-6)


def test_variable_speed():
    p, start, values = changed("gravdahl-1998", "variable-speed-three-modes", t_end=200)
    b = 2 * p.a_s * math.sqrt(p.A_c * p.L_c / p.V_p)
    first, second, n = (
        p.rho * p.R**3 * p.A_c * b / (p.I * p.U_d),
        p.k_Lambda * p.R * b / (p.L_c * p.U_d),
        np.arange(1, 4),
    )

    def rates(t, y, leg):
        (phi, psi, size), stall = y[:3], y[3:]
        torque, x, ratio = p.c_speed * (p.U_d - b * size) - p.k_beta * phi**2, phi / p.W - 1, p.U_d / (b * size)
        s = p.U_d * torque * first / b
        feed = 1 - x**2 - stall / 4 - p.mu * n**2 * p.W / (3 * p.a * p.H) - 2 * s * (p.m - 1) * p.W / (3 * p.H * n)
        return [
            (cubic(p, phi) - psi - 0.75 * p.H * x * stall.mean() - p.l_E * s * phi) / (p.l_I + p.l_E * ratio + 1 / p.a),
            second * (phi - p.gamma_T * root(psi)) / size - 2 * first * torque * size * psi,
            first * torque * size**2,
            *(stall * feed * 3 * p.a * p.H * n / ((n - ((1 - p.m) * ratio - 1) * p.a) * p.W)),
        ]

    found = values(*(f"{letter}@137.5" for letter in ("Phi", "Psi", "B", "J1", "J2", "J3")), "Lambda_1", "Lambda_2")
    assert found == pytest.approx([*integrate(rates, start, 137.5), first, second], rel=1e-6)


def test_centrifugal():
    p, start, values = changed("gravdahl-1998", "centrifugal-vaned-ccv", t_end=1, f_i=2, d_eta_c=0.01, d_eta_d=0.02)
    inducer = math.sqrt((p.D_t1**2 + p.D_h1**2) / 2)
    area, tip = math.pi * inducer**2 / 4, p.D_2 / inducer
    friction = 4 * 0.3164 * p.Re**-0.25 / (2 * p.D * (p.rho_01 * area * math.sin(p.beta_1b)) ** 2)

    def ratio(flow, speed):
        if flow < 0:
            return ratio(0, speed) + p.c_n * flow**2
        work, swirl = p.sigma * (tip * speed) ** 2, flow / (p.rho_01 * area * math.tan(p.beta_1b))
        loss = (1 + (p.sigma * tip) ** 2) * (speed - swirl) ** 2 / 2 + friction * (p.f_i * p.l_i + p.l_d) * flow**2
        efficiency = work / (work + loss) - p.d_eta_bf - p.d_eta_v - p.d_eta_c - p.d_eta_d
        return (1 + efficiency * work / (p.T_01 * p.c_p)) ** (p.kappa / (p.kappa - 1))

    m0 = brentq(lambda m: ratio(m, p.U_d) - p.k_v * m / 2 - 1 - (m / p.k_t) ** 2 / p.p_01, 0, 1, xtol=1e-14)

    def rates(t, y, leg):
        pressure, flow, speed, z = y
        torque = p.k_p * (p.U_d - speed) + p.k_i * z - p.sigma * p.D_2**2 * abs(flow) * speed / (2 * inducer)
        return [
            p.a_01**2 * (flow - p.k_t * root(pressure - p.p_01)) / p.V_p,
            area * (p.p_01 * (ratio(flow, speed) - p.k_v * (flow - m0 / 2)) - pressure) / p.L_c,
            inducer * torque / (2 * p.I),
            p.U_d - speed,
        ]

    found = values("m0", *(f"{letter}@0.25" for letter in ("p_p", "m", "U_1", "z")))
    assert found == pytest.approx([m0, *integrate(rates, start, 0.25)], rel=1e-6)
    _, _, values = changed("gravdahl-1998", "centrifugal-map-vaned", **vars(p))
    assert values("Psi_c@120,0.2", "Psi_c@90,-0.05") == pytest.approx([ratio(0.2, 120), ratio(-0.05, 90)], rel=1e-9)


def test_sliding_mode():
    p, start, values = changed("liaw-2001", "stall-recovery", t_end=5)
    curve = np.polynomial.Polynomial([0.5039, 0.3174, 1.3069, -0.4722])

    def rates(t, y, leg):
        amplitude, flow, rise = y
        wave, crest = (p.W * amplitude) ** 2, flow + p.W * amplitude - 1
        push = p.dP0 - min(1.56 + 1.5 * crest - 0.5 * crest**3, 0)
        command = rise - p.dP0 + push * np.clip((p.delta - flow + p.m0) / (2 * p.delta), 0, 1)
        return [
            p.alpha * amplitude * (curve.deriv()(flow) + curve.deriv(3)(flow) * wave / 8),
            curve(flow) + curve.deriv(2)(flow) * wave / 4 - rise + command,
            (flow - p.gamma * root(rise)) / (4 * p.B**2),
        ]

    assert values("state_at_1.25")[0] == pytest.approx(integrate(rates, start, 1.25), rel=1e-6)
