"""Which of a user's own models a study has: those that are given, and those that stores hold."""

from collections.abc import Iterable, Sequence
from typing import Any

from gbensemble.errors import InputError
from gbensemble.inputs.energies import models_of_store
from gbensemble.model.own_models import OwnModel
from gbensemble.study import values
from gbensemble.study.settings import Settings


def offered_models(model: Any, sources: Iterable[Any]) -> list[OwnModel]:
    """Those among the values of `model`, and then those of the stores among that of `data`."""
    items = model if values.is_list(model) else [model]
    given = [item for item in items if isinstance(item, OwnModel)]
    if name := changed_model(given, given):
        raise InputError(f"model: {name} names two different φ. Give each its own name.")
    return given + [model for source in sources for model in models_of_store(source)]


def chosen_models(settings: Settings, offered: Sequence[OwnModel]) -> tuple[OwnModel, ...]:
    """The first that is offered for each name, with its corners as wide as the settings say."""
    chosen = []
    for name in (name for name in settings.model if any(model.name == name for model in offered)):
        rounded = (
            model.rounded_over(settings.cusp_width) for model in offered if model.name == name
        )
        if (model := next(filter(None, rounded), None)) is None:
            raise InputError(
                f"cusp_width: the store has {name} with its corners rounded over another width. "
                "Give that width, or the model itself, from gb.own_model."
            )
        chosen.append(model)
    return tuple(chosen)


def changed_model(asked: Iterable[OwnModel], held: Sequence[OwnModel]) -> str | None:
    """The first name that has another φ among the held models."""
    for ours in dict.fromkeys(asked):
        for theirs in (model for model in dict.fromkeys(held) if model.name == ours.name):
            alike = ours.rounded_over(theirs.cusp_width) if theirs.cusp_width else ours
            if alike and not alike.same_phi(theirs):
                return ours.name
    return None
