"""The models that an experiment file can name."""

from lattice.models._model import Model
from lattice.models.jansen_rit import JansenRit

MODELS: dict[str, type[Model]] = {model.name: model for model in (JansenRit,)}
