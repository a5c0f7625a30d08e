"""Robinson's corticothalamic field model, as in Rodrigues and others (2008), Eq. 11, and Deeba and others (2019)."""

import math

from lattice.models._model import Model

_COLUMNS = ("nu_ee", "nu_ei", "nu_es", "nu_se", "nu_sr", "nu_re", "nu_rs", "drive", "alpha", "beta", "gamma", "tau")
# fmt: off
_SETS = {
    "absence":      (1.0,     -1.8,     3.2,     4.4,     -0.8,     1.6,     0.6,     2,       50,     200,    100, 0.04),
    "tonic-clonic": (1.2,     -1.8,     1.4,     1.0,     -1.0,     0.2,     0.2,     2,       60,     240,    100, 0.04),
    "waking":       (1.52538, -3.02275, 0.56748, 3.44736, -1.46513, 0.16959, 0.05070, 3.59333, 83.333, 769.23, 116, 0.04248),
}
# fmt: on
_PRESETS = {name: dict(zip(_COLUMNS, row, strict=True)) for name, row in _SETS.items()}
_PRESETS["waking"] |= {"Qmax": 340, "theta": 12.92, "width": 3.8}  # NFTsim's corticothalamic example


class Corticothalamic(Model):
    """Cortex (e, with i following it), relay nuclei (s) and reticular nucleus (r).

    tau is the one-way delay between cortex and thalamus, t0 / 2. drive is nu_sn * phi_n. width is the papers'
    sigma * sqrt(3) / pi. r_e is the range of cortical axons, which matters only on a network. The defaults are the
    preset "absence".
    """

    name = "corticothalamic"
    equations = """
        Q(V) = Qmax / (1 + exp(-(V - theta) / width))
        dendrite(V, rise, P) = alpha * beta * (P - V) - (alpha + beta) * rise
        phi_s = Q(V_s)
        phi_r = Q(V_r)

        dphi_e/dt = phi_e_dot
        dV_e/dt = V_e_dot
        dV_s/dt = V_s_dot
        dV_r/dt = V_r_dot
        dphi_e_dot/dt = gamma**2 * (Q(V_e) - phi_e + r_e**2 * laplacian(phi_e)) - 2 * gamma * phi_e_dot
        dV_e_dot/dt = dendrite(V_e, V_e_dot, nu_ee * phi_e + nu_ei * Q(V_e) + nu_es * delayed(phi_s, tau))
        dV_s_dot/dt = dendrite(V_s, V_s_dot, drive + nu_se * delayed(phi_e, tau) + nu_sr * phi_r)
        dV_r_dot/dt = dendrite(V_r, V_r_dot, nu_re * delayed(phi_e, tau) + nu_rs * phi_s)

        output = phi_e
        spike_threshold = Qmax / 10
    """
    presets = _PRESETS
    defaults = {**_PRESETS["absence"], "Qmax": 250, "theta": 15, "width": 6 * math.sqrt(3) / math.pi, "r_e": 86}
    input = "drive"
    dt = 0.0004
    initial = {"rest": {"nu_se": 1.5}}
    preset_initial = {"tonic-clonic": "rest", "waking": "rest"}
    units = {
        **dict.fromkeys(_COLUMNS[:7], "mV s"),
        **dict.fromkeys(["drive", "theta", "width", "V_e", "V_s", "V_r"], "mV"),
        **dict.fromkeys(["alpha", "beta", "gamma", "Qmax", "phi_e", "phi_s", "phi_r", "output"], "1/s"),
        **dict.fromkeys(["V_e_dot", "V_s_dot", "V_r_dot"], "mV/s"),
        **{"phi_e_dot": "1/s^2", "tau": "s", "r_e": "mm"},
    }
    ranges = {
        **dict.fromkeys(["phi_e", "output"], (0, 40)),
        **dict.fromkeys(["V_e", "V_s", "V_r"], (-15, 15)),
        **dict.fromkeys(["V_e_dot", "V_s_dot", "V_r_dot", "phi_e_dot"], (-1000, 1000)),
    }
