"""From points to what a back end is given."""

from dataclasses import replace

import numpy as np

from lattice.backends._choice import Compute
from lattice.backends._stepper import Job
from lattice.engine._history import history_slots
from lattice.engine._recording import Recording
from lattice.engine.linear._delays import link_delays
from lattice.engine.linear._rounding import needs_compensation
from lattice.engine.points._points import Points
from lattice.inputs._noise import draws_of
from lattice.program._library import program_for


def job_for(points: Points, compute: Compute, recording: Recording, is_guarded: bool, with_reference: bool) -> Job:
    base = points.base
    recorded = tuple(base.recorded_as(name) for name in recording.variables)
    is_compensated = needs_compensation(points, compute.dtype)
    program = program_for(replace(points.recipe, recorded=recorded, guarded=is_guarded, compensated=is_compensated))
    return Job(
        program=program,
        network=base.network,
        points=len(points),
        dtype=compute.dtype,
        threads=compute.cores,
        scales=base.definition.scales,
        recorded_nodes=recording.nodes,
        link_delays=link_delays(base),
        slots=history_slots(points) if program.memories else 1,
        noise_keys=points.noise_keys,
        noise_holds=np.array([draws_of(noise.input, base.dt).steps for noise in base.noises], np.int64),
        with_reference=with_reference,
        readout=recording.readout,
        budget=compute.budget,
    )
