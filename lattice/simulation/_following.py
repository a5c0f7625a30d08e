"""What a simulation makes of later changes to its model.

An *assignment*, `model.B = 30`, holds from the next run on. An *edit* is any other change, such as
`model.parameters["B"] = 30`. Scripts make edits to prepare the next simulation, so an edit reaches an earlier one only
if it is made through `simulation.model`. Since the two cannot always be told apart, either way is warned of.
"""

import copy
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lattice._errors import InputError, warn
from lattice.models._maps import Patch, Value
from lattice.models._model import Model, sharing_of


class Update(NamedTuple):
    model: Model  # checked, and held by nobody else
    parameters: set[str]  # those that have been given a value, even if it is the one that they had


class FollowedModel:
    """`fixed` is a checked copy that nobody else holds. Once a later simulation takes a changed model, this lets go."""

    def __init__(self, model: Model, is_private: bool = False) -> None:
        sharing = sharing_of(model)
        if sharing.taken_as is None or _differences(model, sharing.taken_as):
            sharing.taken_as = _checked_copy(model)
        self.fixed = sharing.taken_as
        self._follow(model, is_private)
        self._wanted = _copy(self.fixed)
        self._changed: set[str] = set()
        self._notes: list[str] = []
        self._identity = object()

    @property
    def model(self) -> Model:
        """The model for the user, through which edits reach this simulation."""
        self._look()
        self._is_handed_out = True
        sharing_of(self._model).last_lender = self._identity
        return self._model

    def update(self) -> Update | None:
        """What has changed since `accept`, if anything has."""
        self._look()
        update = Update(_checked_copy(self._wanted), set(self._changed)) if self._changed else None
        self._is_handed_out = False
        while self._notes:
            warn(self._notes.pop(0))
        return update

    def accept(self, update: Update) -> None:
        self.fixed = update.model
        self._changed.clear()

    def _follow(self, model: Model, is_private: bool) -> None:
        self._model = model
        self._is_private = is_private  # whether it can be reached through this simulation alone
        self._is_handed_out = False
        self._taken_as = sharing_of(model).taken_as
        self._seen = _copy(model)
        self._seen_assignments = dict(sharing_of(model).assignments)

    def _look(self) -> None:
        """Take in what has been done to the model since the last look."""
        sharing = sharing_of(self._model)
        if sharing.taken_as is not self._taken_as:  # a later simulation has been made from the changed model
            self._let_go()
            return
        assigned = {name for name, count in sharing.assignments.items() if count != self._seen_assignments.get(name)}
        edited = _differences(self._model, self._seen) - assigned
        if not assigned and not edited:
            return
        self._seen = _copy(self._model)
        self._seen_assignments = dict(sharing.assignments)
        if assigned and sharing.last_lender not in (None, self._identity):
            self._notes.append(_note_on_sharing(assigned))

        # An edit of something that is already on its way, perhaps to mend a refused value, is meant for this one too.
        mends_a_change = edited <= self._changed
        if self._is_private or mends_a_change:  # there is no doubt whom it is for
            self._take(assigned | edited)
            return
        came_through_the_simulation = self._is_handed_out
        self._notes.append(_note_on_edits(edited, came_through_the_simulation))
        self._take(assigned | edited if came_through_the_simulation else assigned)

    def _take(self, changed: set[str]) -> None:
        self._changed |= changed
        for name in changed:
            if name in self._seen.parameters:
                self._wanted.parameters[name] = self._seen.parameters[name]
            elif name.startswith("model."):
                attribute = name.removeprefix("model.")
                setattr(self._wanted, attribute, getattr(self._seen, attribute))
            else:
                self._wanted.parameters.pop(name, None)

    def _let_go(self) -> None:
        private = _copy(self._wanted)
        sharing_of(private).taken_as = self.fixed
        self._follow(private, is_private=True)


def _note_on_edits(edited: set[str], reach_it: bool) -> str:
    what = ", ".join(name if name.startswith("model.") else f"the parameter {name}" for name in sorted(edited))
    outcome = "takes the edit, as it came through simulation.model" if reach_it else "keeps what it was made with"
    remedy = "To change a simulation, assign as in simulation.model.B = 30; to leave it alone, use model.replace(B=30)"
    return f"{what} was edited after this simulation was made, which {outcome}. {remedy}"


def _note_on_sharing(assigned: set[str]) -> str:
    problem = f"this simulation shares its model with another, so assigning {', '.join(sorted(assigned))} changes both"
    return f"{problem}. To keep them apart, make each from its own model.replace()"


def _copy(model: Model) -> Model:
    """A copy that later edits do not reach. Nothing is checked."""
    copied = copy.copy(model)
    copied.parameters = _copied_values(model.parameters)
    patches = []
    for patch in model.patches:
        if isinstance(patch, Patch):
            patch = copy.copy(patch)
            patch.parameters = _copied_values(patch.parameters)
        patches.append(patch)
    copied.patches = tuple(patches)
    return copied


def _copied_values(values: Mapping[str, Value]) -> dict[str, Value]:
    return {name: value if _is_immutable(value) else copy.deepcopy(value) for name, value in values.items()}


def _is_immutable(value: object) -> bool:
    return isinstance(value, float) or (isinstance(value, np.ndarray) and not value.flags.writeable)


def _checked_copy(model: Model) -> Model:
    missing = model.defaults.keys() - model.parameters.keys()
    if missing:
        raise InputError("is required", f"model.{min(missing)}")
    # Anything but a patch is left for `replace` to refuse.
    patches = [Patch(patch.where, **patch.parameters) if isinstance(patch, Patch) else patch for patch in model.patches]
    return model.replace(patches=patches, **model.parameters)


def _differences(model: Model, other: Model) -> set[str]:
    """The parameters in which two models differ, and whatever else does as "model.patches", "model.dt" ..."""
    differences = _differing_values(model.parameters, other.parameters)
    if model.input != other.input:
        differences.add("model.input")
    if model.dt != other.dt:
        differences.add("model.dt")
    if model.initial is not other.initial:
        differences.add("model.initial")
    if len(model.patches) != len(other.patches) or not all(map(_are_alike, model.patches, other.patches)):
        differences.add("model.patches")
    return differences


def _are_alike(patch: object, other: object) -> bool:
    if not (isinstance(patch, Patch) and isinstance(other, Patch)):
        return patch is other
    return patch.where is other.where and not _differing_values(patch.parameters, other.parameters)


def _differing_values(values: Mapping[str, Value], others: Mapping[str, Value]) -> set[str]:
    differing = set(values.keys() ^ others.keys())
    for name in values.keys() & others.keys():
        if values[name] is not others[name] and not np.array_equal(np.asarray(values[name]), np.asarray(others[name])):
            differing.add(name)
    return differing
