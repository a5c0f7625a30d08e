"""A made-up recording of tissue that a search is not told about, for trying the search."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from lattice import _checks as check
from lattice._errors import InputError, within
from lattice.engine.points._setup import Setup
from lattice.inference._channels import LONE_NODE_ELECTRODE
from lattice.models._maps import Patch
from lattice.models._model import Model
from lattice.networks._region import Where
from lattice.simulation import simulation_of
from lattice.sweeps._sweep import sweep


@dataclass(frozen=True)
class Hidden:
    """`model` has other values for all nodes, and `focus` for those `where`. `noise` is a share of the signal."""

    model: Mapping[str, object] | None = None
    where: Where | None = None
    focus: Mapping[str, object] | None = None
    sites: object = None  # as for the axis `site` of a sweep
    every: float | None = None
    noise: float = 0.1
    seed: int = 0

    def mask(self, setup: Setup) -> np.ndarray | None:
        """The nodes of the focus, if there is one."""
        with within("where"):
            return None if self.where is None else setup.network.region(self.where).mask

    def record(self, setup: Setup, duration: float, electrodes: Mapping[str, object] | None) -> xr.DataArray:
        """Simulate the hidden tissue, and return what the electrodes show, with sensor noise."""
        if (self.where is None) != (self.focus is None):
            raise InputError("needs both `where` and `focus`, or neither")
        truth = simulation_of(replace(setup, model=self._true_model(setup.model), like=setup))

        default_electrodes = LONE_NODE_ELECTRODE if len(setup.network) == 1 else True
        keep = {"electrodes": electrodes or default_electrodes}
        axes: dict[str, Any] = {} if self.sites is None else {"site": self.sites}
        result = sweep(truth, duration, keep=keep, record={"every": self.every}, **axes)
        if "electrodes" not in result or result.electrodes.isnull().any():
            raise InputError("this tissue has no rest, or diverges")

        traces = result.electrodes
        random = np.random.default_rng(check.integer(self.seed, "seed"))
        noise_sd = check.number(self.noise, "noise", least=0) * float(traces.std())
        return traces.copy(data=traces.values + noise_sd * random.standard_normal(traces.shape))

    def _true_model(self, model: Model) -> Model:
        patches = list(model.patches)
        if self.where is not None:
            patches.append(Patch(self.where, **check.table(self.focus, "focus")))
        return model.replace(patches=patches, **check.table(self.model or {}, "model"))
