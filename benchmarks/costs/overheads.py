"""What a call costs beside its steps, and how long a large mesh takes to set up.

python -m benchmarks.costs.overheads [calls] [mesh]
"""

import sys

import numpy as np

import lattice as lt
from benchmarks.timing import seconds

ROUNDS = 201
KEPT_POINTS = 1000
VERTICES = 300_000  # two hemispheres from FreeSurfer


def calls() -> None:
    sheet = lt.hexagonal(29, 15)
    step = lt.JansenRit.dt

    def first_step() -> None:
        lt.Simulation(lt.JansenRit(R=20, B=28), sheet, [lt.Pulse(to=300, start=0)]).run(step)

    pulsed = lt.Simulation(lt.JansenRit(R=20, B=28), sheet, [lt.Pulse(to=300, start=0)])
    steered = lt.Simulation(lt.JansenRit(R=20, B=28), sheet)
    inputs = iter(np.linspace(40, 60, ROUNDS + 1))

    def step_after_an_assignment() -> None:
        steered.model.I = next(inputs)
        steered.run(step)

    node = lt.Simulation(lt.JansenRit(), inputs=[lt.Pulse(to=300, start=0)])
    values = np.linspace(22, 30, KEPT_POINTS)

    def sweep_that_keeps() -> None:
        lt.sweep(node, 0.3, B=values, keep={"peak": lambda run: run.output.values.max()})

    works = {
        "a new simulation, from rest to its first step": (first_step, ROUNDS, 1),
        "a continued run": (lambda: pulsed.run(step), ROUNDS, 1),
        "one after an assignment": (step_after_an_assignment, ROUNDS, 1),
        "a point with a function under keep": (sweep_that_keeps, 5, KEPT_POINTS),
    }
    for name, (work, rounds, count) in works.items():
        work()
        print(f"{name}: {1000 * seconds(work, rounds) / count:.2f} ms")


def mesh() -> None:
    contacts = np.random.default_rng(0).uniform(-50, 50, (150, 3))
    for vertices in (2000, VERTICES):  # the first compiles the loops
        folded = lt.folded(vertices)
        for name, work in _set_up_of(folded, contacts, cutoff=5 if vertices == VERTICES else 10).items():
            taken = seconds(work)
            if vertices == VERTICES:
                print(f"{name}: {taken:.2f} s", flush=True)


def _set_up_of(folded: lt.Network, contacts: np.ndarray, cutoff: float) -> dict:
    return {
        "the first disk": lambda: folded.disk(100, 5),
        f"the gain of {len(contacts)} contacts": lambda: lt.gain(folded, contacts),
        f"a kernel of {cutoff} mm": lambda: lt.surface(
            folded.places, folded.triangles, coupling="exponential", sigma=3, cutoff=cutoff
        ),
    }


if __name__ == "__main__":
    parts = {"calls": calls, "mesh": mesh}
    for part in sys.argv[1:] or parts:
        parts[part]()
