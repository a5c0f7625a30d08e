"""Whether a value can matter at all, so that nobody gives it or varies it in vain."""

from dataclasses import replace

import numpy as np

from lattice._errors import warn
from lattice.engine.points._placed import INPUT_TABLES, Input
from lattice.engine.points._points import Points
from lattice.engine.points._setup import Setup
from lattice.engine.points._variation import SEED, Path
from lattice.inputs._events import Change, Cut, Pulse
from lattice.inputs._noise import Noise
from lattice.inputs._schedules import Schedule
from lattice.models.language._equations import MEANS
from lattice.models.language._symbols import parameters_in, strength
from lattice.networks._network import construction_of
from lattice.networks._wiring import LAPLACIAN, LOCAL
from lattice.program._library import program_for

_OF_AXONS = ("long_range", "normalise", "speed")  # a network's settings that are no part of its geometry


def why_idle(setup: Setup, path: Path) -> str | None:
    """Why other values at this path would change nothing, if they would not."""
    point = Points(setup)
    match path:
        case ("model", parameter, *_):
            return why_unused(point, parameter)
        case ("patch", number, "where", *_):
            parameters = setup.model.patches[int(number)].parameters
            reasons = [_why_not_in_the_equations(point, parameter) for parameter in parameters]
            return reasons[0] if reasons and all(reasons) else None
        case ("patch", number, parameter, *_):
            return why_unused(point, parameter, patch=int(number))
        case ("layer", layer, *_) if not is_in_the_equations(point, strength(layer)):
            return f"the equations do not use the layer {layer}"
        case ("network", key, *_):
            return _why_setting_is_idle(setup, key)
        case ("stimulus", number, "period") if setup.table("stimulus")[int(number)].input.count == 1:
            return "the pulse's count is 1"
        case (table, number, *_) if table in INPUT_TABLES:
            return _why_input_is_idle(point, setup.table(table)[int(number)].input)
        case _ if path == SEED and not setup.noises and setup.initial != "random":
            return 'there is no noise and no random start; for random links vary "network.long_range.seed"'
    return None


def warn_of_idle_inputs(point: Points) -> None:
    for table in INPUT_TABLES:
        for index, placed in enumerate(point.base.table(table)):
            if reason := _why_input_is_idle(point, placed.input):
                warn(f"{table}.{index} has no effect: {reason}")


def warn_of_links_beside_a_laplacian(setup: Setup) -> None:
    """A graph's Laplacian is that of its links, whatever they are. Elsewhere it stands for diffusion in the tissue."""
    network = setup.network
    if setup.laplacian_layer is None or network.kind == "graph":
        return
    if setup.laplacian_layer == LOCAL and network.speed:
        problem = "`speed` delays the differences in laplacian(), which is then no diffusion"
        warn(f"{problem}. To delay other signals alone, give them a layer with that speed")
    settings = construction_of(network).settings
    for key in _OF_AXONS:
        if settings.get(key) not in (None, "none") and (reason := _why_setting_is_idle(setup, key)):
            warn(f"network.{key} has no effect: {reason}")


def warn_of_cuts_beside_a_mean(setup: Setup, will_be_cut: bool = False) -> None:
    is_cut = will_be_cut or setup.cuts or construction_of(setup.network).cuts
    if is_cut and setup.definition.equations.uses(MEANS):
        warn("a cut takes links away, and mean() has none: it still counts and reaches every node")


def warn_of_left_out(setup: Setup, tables: tuple[str, ...], study: str) -> None:
    """For a study that runs the tissue without its inputs, of which those in these `tables` could have mattered."""
    given = [table for table in tables if setup.table(table)]
    if given:
        warn(f"{study} is of the tissue by itself, and leaves out the simulation's inputs ({', '.join(given)})")


def why_unused(point: Points, parameter: str, step: int = 0, patch: int | None = None) -> str | None:
    """Why the value that the model, or one of its patches, gives a parameter has no effect from this step on."""
    if reason := _why_not_in_the_equations(point, parameter):
        return reason

    setup = point.base
    if not (setup.changes or setup.schedules or setup.model.patches):
        return None
    network = setup.network
    nodes = len(network)
    changes = [placed for placed in setup.changes if placed.input.parameter == parameter]
    schedules = [placed for placed in setup.schedules if placed.input.parameter == parameter]
    later_patches = setup.model.patches[0 if patch is None else patch + 1 :]
    patched = [network.region(later.where).mask for later in later_patches if parameter in later.parameters]

    is_scheduled = _covered([placed.region.mask for placed in schedules], nodes)
    # An earlier change has ended the schedule, and a later assignment takes its place.
    is_scheduled &= ~_covered([placed.region.mask for placed in changes if placed.steps[0] < step], nodes)
    replacing = {"a schedule": is_scheduled, "a patch": _covered(patched, nodes)}
    if step or not _shapes_the_start(setup, parameter):
        replacing["a Change"] = _covered([placed.region.mask for placed in changes if placed.steps[0] == step], nodes)

    holds_on = network.region("all" if patch is None else setup.model.patches[patch].where).nodes
    if not _covered(list(replacing.values()), nodes)[holds_on].all():
        return None
    culprits = " or ".join(what for what, mask in replacing.items() if mask[holds_on].any())
    return f"{culprits} replaces {parameter} on every node{'' if patch is None else ' of the patch'}"


def is_in_the_equations(point: Points, parameter: str) -> bool:
    """Whether the state, or anything that can be recorded, depends on it."""
    recordable = tuple(point.base.definition.equations.recordable)
    for recorded in (("output",), recordable):  # the first is at hand, and nearly always enough
        program = program_for(replace(point.recipe, recorded=recorded))
        if any(parameter in parameters_in(formula) for _, formula in (*program.uniforms, *program.maps)):
            return True
    return False


def _why_not_in_the_equations(point: Points, parameter: str) -> str | None:
    if is_in_the_equations(point, parameter):
        return None
    where = "" if point.base.is_coupled else ", on nodes without links"
    return f"the equations do not depend on {parameter}{where}"


def _why_setting_is_idle(setup: Setup, key: str) -> str | None:
    """The same for a setting of the network."""
    if key not in _OF_AXONS or setup.definition.equations.uses("neighbours"):
        return None
    if setup.laplacian_layer == LAPLACIAN:
        return "laplacian() is diffusion through the tissue, and the equations have no neighbours()"
    return None if setup.laplacian_layer else "the equations have no neighbours()"


def _why_input_is_idle(point: Points, stated: Input) -> str | None:
    setup = point.base
    if isinstance(stated, Cut):
        if not setup.is_coupled:
            return "there are no links to cut"
        equations = setup.definition.equations
        uses_links = equations.uses("neighbours") or equations.uses("laplacian")
        return None if uses_links or equations.uses(MEANS) else "the equations use no links"
    if isinstance(stated, Change | Schedule):
        target = stated.parameter
    elif isinstance(stated, Noise):
        target = stated.on or setup.model.input or ""
    elif isinstance(stated, Pulse):
        target = setup.model.input or ""
    else:
        return None
    return _why_not_in_the_equations(point, target) if target in setup.parameters else None


def _shapes_the_start(setup: Setup, parameter: str) -> bool:
    """Whether the run starts from a rest state that depends on the model's own value."""
    return setup.rest_parameters is not None and parameter not in setup.rest_parameters


def _covered(masks: list[np.ndarray], nodes: int) -> np.ndarray:
    return np.any(masks, axis=0) if masks else np.zeros(nodes, bool)
