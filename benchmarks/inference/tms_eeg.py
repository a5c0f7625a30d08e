"""Fits a human TMS-EEG recording on a connectome, and scores the fit on channels that it has not seen.

    python benchmarks/inference/tms_eeg.py tms_eeg.npz

The file has the arrays `eeg` (62 x 2,000), `leadfield` (62 x 200), `weights` and `lengths` (200 x 200) of
GriffithsLab/PyTepFit (Momi and others 2023; recorded by Biabani and others). That it has 1,000 samples a second, with
the pulse at sample 1,000, is inferred from their code.
"""

import sys

import numpy as np
import xarray as xr

import lattice as lt

RATE = 1000
PULSE_SAMPLE = 1000
WINDOW = (0.015, 0.3)  # s, after the pulse's artefact
EARLY = (0.015, 0.04)  # s, before the response has spread far
KEPT_LINKS = 0.1  # the strongest
SPEED = 5000  # mm/s
FREE = {"R": (0, 150), "a": (40, 200), "b": (15, 100), "B": (15, 50), "strength": (50, 3000)}
SHUFFLES = 3


def stimulated_region(early: np.ndarray, lead_field: np.ndarray) -> int:
    """The file does not say which it was. This is the one whose lead field explains most of early[time, channel]."""
    patterns = lead_field - lead_field.mean(axis=0)
    explained = (((early - early.mean(axis=0)) @ patterns) ** 2).sum(axis=0) / (patterns**2).sum(axis=0)
    return int(explained.argmax())


def connectome(counts: np.ndarray, lengths: np.ndarray) -> lt.Network:
    weights = np.log1p(counts) * (counts > np.quantile(counts, 1 - KEPT_LINKS))
    np.fill_diagonal(weights, 0)
    return lt.graph(weights / weights.sum(axis=1).mean(), lengths=lengths, speed=SPEED)


def scores(network: lt.Network, eeg: xr.DataArray, lead_field: np.ndarray, site: int, is_fitted: np.ndarray) -> str:
    def simulation(strength: float = 500, **parameters: float) -> lt.Simulation:
        return lt.Simulation(lt.JansenRit(**parameters), network, [lt.Pulse(site, add=strength, duration=0.01)])

    electrodes = {"gain": lead_field[is_fitted], "reference": "average"}
    found = lt.fit(simulation(R=10), eeg[:, is_fitted], electrodes=electrodes, free=FREE, population=30, generations=20)
    best = {name: float(found[name]) for name in FREE}

    output = simulation(**best).run(WINDOW[1], response=False).output.interp(time=eeg.time).values
    predicted = float(found.scale) * output @ lead_field.T

    def held_out(traces: np.ndarray) -> np.ndarray:
        """Against the mean of the fitted channels, and without offsets."""
        referred = traces[:, ~is_fitted] - traces[:, is_fitted].mean(axis=1, keepdims=True)
        return referred - referred.mean(axis=0)

    explained = 1 - (held_out(eeg.values - predicted) ** 2).sum() / (held_out(eeg.values) ** 2).sum()
    values = ", ".join(f"{name} = {value:.3g}" for name, value in best.items())
    about = f"{values}; {int(found.on_bound.sum())} on a bound; settled: {bool(found.settled)}"
    return f"fitted {float(found.variance_explained):.1%}, held out {explained:.1%} ({about})"


def main(path: str) -> None:
    arrays = np.load(path)
    lead_field = arrays["leadfield"].astype(float)
    times = (np.arange(arrays["eeg"].shape[1]) - PULSE_SAMPLE) / RATE
    eeg = xr.DataArray(arrays["eeg"].T, {"time": times}, ("time", "electrode")).sel(time=slice(*WINDOW))

    is_fitted = np.arange(len(lead_field)) % 3 != 2
    eeg = eeg - eeg[:, is_fitted].mean("electrode")
    site = stimulated_region(eeg.sel(time=slice(*EARLY)).values[:, is_fitted], lead_field[is_fitted])
    print(f"{is_fitted.sum()} channels are fitted and {(~is_fitted).sum()} held out; region {site} is stimulated")

    orders = {"connectome": np.arange(lead_field.shape[1])}
    for seed in range(SHUFFLES):
        orders[f"shuffled, seed {seed}"] = np.random.default_rng(seed).permutation(lead_field.shape[1])
    for name, order in orders.items():
        network = connectome(arrays["weights"][np.ix_(order, order)], arrays["lengths"][np.ix_(order, order)])
        print(f"{name}: {scores(network, eeg, lead_field, site, is_fitted)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
