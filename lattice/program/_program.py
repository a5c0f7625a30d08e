"""One step of a model as straight-line code, in the form that every back end executes.

A back end knows nothing of models, schemes or pulses. It keeps `rows`, arrays with a value for each node, and runs
`passes` over them. Within a pass the nodes are independent; what a node needs of others, an earlier pass has stored.

Formulas are written in what Python and C share: + - * /, names, numbers, and the calls that `_evaluate` lists. Of
those, falloff is 1 / (1 + 2**x), and if_less and where_less choose between two values.

A *set of links* is one matrix of weights, known by its place in `link_sets_of(network)`. A *memory* is a signal whose
past is kept, as a cubic for each step. A *stream* is a delayed set of links with one memory that it carries.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

from lattice.models.language._symbols import Route
from lattice.program import _names

Line = tuple[str, str]
"""A name and its formula."""

METHODS = ("rk4", "heun", "euler")
"""The schemes that advance time."""

# In place of a scheme: programs whose "step" is one towards an equilibrium, and whose output is its size.
RELAX = "relax"  # by Newton's method
FLOW = "flow"  # by implicit Euler

STAGE_TIMES = 3
"""A stage of a scheme lies at the start, the middle or the end of its step: 0, 1 or 2 half steps into it."""


class NoiseChannel(NamedTuple):
    """What generated code knows of a noise."""

    target: str  # the parameter or the variable that it acts on
    is_uniform: bool = False  # or else normal
    is_shared: bool = False  # whether all nodes get the same number


class NoiseTerms(NamedTuple):
    """How white noise on parameters enters the equations."""

    nonlinear: list[str]  # the parameters in which the slopes are not linear
    multiplies_state: bool


class Trigger(NamedTuple):
    """What generated code knows of a crossing and of what it starts. `_names.of_trigger` lists its numbers."""

    name: str
    watched: str  # the variable or definition whose mean has to cross a level
    kind: Literal["pulse", "jump", "stop"]
    target: str = ""  # the parameter of a pulse, or the variable of a jump
    sets: bool = False  # whether it sets its target, or else adds to it
    is_train: bool = False
    levels: int = 0  # of a pulse's waveform, if it has one
    remembered: int = 1  # how many of its latest firings are kept for the host to read

    @property
    def counters(self) -> list[str]:
        """The rows with the steps since those firings, the latest first."""
        return [_names.since(self.name, firing) for firing in range(self.remembered)]


@dataclass(frozen=True)
class Recipe:
    """All that the generated code depends on. Values and sizes are not part of it."""

    equations: str
    """The model's text."""
    parameters: tuple[str, ...]
    """The names in the equations that have defaults."""
    given: tuple[str, ...] = ()
    """Derived parameters that have values of their own, in place of their definitions."""
    method: str = "rk4"
    """One of METHODS, RELAX or FLOW."""
    mapped: tuple[str, ...] = ()
    """Parameters that differ between nodes."""
    coupled: bool = True
    """If not, each sum over links without delays is written as 0."""
    routes: tuple[Route, ...] = (Route(),)
    """Which sets of links each layer of the network has."""
    delayed_layers: tuple[str, ...] = ()
    """The layers whose links have delays."""
    schedules: tuple[str, ...] = ()
    """For each schedule, the parameter that it changes."""
    noises: tuple[NoiseChannel, ...] = ()
    triggers: tuple[Trigger, ...] = ()
    recorded: tuple[str, ...] = ()
    """The variables and definitions whose values a frame holds."""
    guarded: bool = False
    """Whether the row "stiffness" keeps the square of the fastest rate so far."""
    compensated: bool = False
    """Whether what rounding takes from a variable's increment is carried over to the next step."""


class Draw(NamedTuple):
    """Fills `row` with the step's random numbers of noise `channel`."""

    row: str
    channel: int
    uniform: bool
    shared: bool = False  # if so, every node gets the numbers of node 0


class Gather(NamedTuple):
    """Gives `name` the sum of `row` over the incoming links of the set `links`."""

    name: str
    row: str
    links: int = 0


class Recall(NamedTuple):
    """Fills `row` with a past value of signal `memory`, for the stage `half_steps` into the step.

    The row `delay` says how many steps ago. If it is empty, the value is the weighted sum over the incoming links
    of the set `links`, each with its own delay.
    """

    row: str
    memory: int
    half_steps: int
    delay: str
    links: int = 0

    @property
    def is_over_links(self) -> bool:
        return not self.delay


@dataclass(frozen=True)
class Pass:
    """Draws and recalls fill rows. Then each node loads rows, gathers, computes `lines`, and stores."""

    draws: list[Draw]
    recalls: list[Recall]
    loads: list[str]
    gathers: list[Gather]
    lines: list[Line]
    stores: list[Line]  # a row, and the name of its new value
    is_for_regions: bool = False  # if so, what it stores is needed only on the first nodes, which stand for regions

    @property
    def gathers_by_set(self) -> dict[int, list[Gather]]:
        """The gathers over each set of links, in the order of the sets. One walk over a set serves all of them."""
        sets = sorted({gather.links for gather in self.gathers})
        return {links: [gather for gather in self.gathers if gather.links == links] for links in sets}


@dataclass(frozen=True)
class Program:
    """One step: the rows that it works on, its passes over them, and what has to be worked out beforehand."""

    key: str
    """Tells this program from all others, also in the cache."""
    rows: list[str]
    """The variables, "spikes", the `carried` rows, perhaps "stiffness", "output", the maps, and what passes leave."""
    variables: int
    """How many of the first rows are the state."""
    uniforms: list[Line]
    """Numbers that all nodes of a point share, as formulas in the parameters. The engine works them out."""
    maps: list[Line]
    """Rows that follow from the parameters. The engine fills them."""
    schedules: int
    """How many schedules there are. Their values come with each chunk of steps."""
    channels: int
    """How many channels of noise there are."""
    passes: list[Pass]
    """Each begins when the one before has finished on the nodes that it gathers from."""
    recorded: list[str]
    """The rows that hold the recorded values after a step."""
    memories: list[list[str]]
    """For each delayed signal, the rows with the four coefficients of its cubic over the step, by rising powers."""
    start: list[Line]
    """Gives the output, the recorded values and the delayed signals from the state alone, before the first step."""
    pooled: dict[int, int] = field(default_factory=dict)
    """The memories that hold regions' means, each with the set of links that takes those means."""
    carried: list[str] = field(default_factory=list)
    """The rows that a step hands on to the next beside the state: those of triggers, and what rounding has left."""
    start_routes: list[int] = field(default_factory=list)
    """For each sum over links that `start` needs, its route. `start` itself gives the signal."""

    @property
    def spikes_row(self) -> int:
        return self.variables

    @property
    def output_row(self) -> int:
        return self.rows.index(_names.OUTPUT)

    @property
    def clocks(self) -> dict[str, tuple[int, int]]:
        """For each name of a schedule's value: how many half steps into the step, and which schedule."""
        return {
            _names.clock(schedule, half_steps): (half_steps, schedule)
            for schedule in range(self.schedules)
            for half_steps in range(STAGE_TIMES)
        }

    @cached_property
    def recalls(self) -> list[Recall]:
        return [recall for pass_ in self.passes for recall in pass_.recalls]

    @cached_property
    def gathers(self) -> list[Gather]:
        return [gather for pass_ in self.passes for gather in pass_.gathers]

    @cached_property
    def link_recalls(self) -> list[Recall]:
        return [recall for recall in self.recalls if recall.is_over_links]

    @cached_property
    def signals(self) -> list[str]:
        """The rows that nodes send to each other."""
        return list(dict.fromkeys(gather.row for gather in self.gathers))

    @cached_property
    def instant_sets(self) -> list[int]:
        """The sets of links that are summed without delays."""
        return sorted({gather.links for gather in self.gathers})

    @cached_property
    def streams(self) -> list[tuple[int, int]]:
        """Each delayed set of links, with each memory that it carries."""
        return sorted({(recall.links, recall.memory) for recall in self.link_recalls})

    @cached_property
    def delayed_sets(self) -> list[int]:
        """The sets of links that are summed with delays."""
        return sorted({recall.links for recall in self.link_recalls})

    def __hash__(self) -> int:
        return hash(self.key)


class Piece(NamedTuple):
    """A vector or matrix of formulas, for work on the host."""

    shape: tuple[int, ...]
    lines: list[Line]
    entries: list[tuple[int, str]]  # the flat place and the name of each that is not 0
