"""A network's links on the device. They cross once, and serve each stepper that follows."""

from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from lattice.backends._stepper import Job
from lattice.backends.gpu import _links
from lattice.backends.gpu._device import Cupy, DeviceArray
from lattice.networks._network import Network


class DeviceLinks(NamedTuple):
    arrays: tuple[DeviceArray, ...]  # the fields of `Links`, and the user's number of each node
    order: np.ndarray | None  # that number on the host, if it is not the node's place
    has_far_links: bool
    depths: tuple[int, ...]  # as `Arranged` has them


def device_links(cupy: Cupy, job: Job) -> DeviceLinks:
    uploaded = _networks_on(cupy, cupy.cuda.Device().id).setdefault(job.network, {})
    of_delays = [(number, float(job.link_delays[number].sum())) for number in job.program.delayed_sets]
    key = job.dtype, tuple(job.link_sets), *of_delays
    if key not in uploaded:
        uploaded[key] = _upload(cupy, job)
    return uploaded[key]


@cache
def _networks_on(cupy: Cupy, device: int) -> WeakKeyDictionary[Network, dict[tuple[object, ...], DeviceLinks]]:
    return WeakKeyDictionary()


def arranged_for(job: Job) -> _links.Arranged:
    """A kernel finds a set by its number, so those that are not used link by link are there too, but empty."""
    used = job.link_sets
    sets = []
    for number in range(max(used, default=0) + 1):
        is_stored = number in used and not used[number].convolution
        weights = used[number].weights if is_stored else sparse.csr_array((job.nodes, job.nodes))
        delays = job.link_delays[number] if number in job.program.delayed_sets else np.zeros(0)
        sets.append((weights, delays))
    return _links.arranged(sets, job.dtype)


def _upload(cupy: Cupy, job: Job) -> DeviceLinks:
    arranged = arranged_for(job)
    on_host = *arranged.links, arranged.order
    if job.budget:
        job.budget.spend(sum(values.nbytes for values in on_host))
    order = arranged.order if arranged.is_reordered else None
    return DeviceLinks(tuple(map(cupy.asarray, on_host)), order, arranged.has_far_links, arranged.depths)
