"""A user's Lightning callbacks, made ready for one training."""

import copy
import functools
from typing import Any
from weakref import WeakKeyDictionary

from pytorch_lightning import Callback

from bcibench.errors import InputError
from bcibench.training.settings import Training

_first_states: WeakKeyDictionary[Callback, dict[str, Any]] = WeakKeyDictionary()


def new_callbacks(settings: Training) -> list[Callback]:
    """Those of a config are made anew. An object is used itself, with the `state_dict` that it first had."""
    found = []
    for name, given in settings.callbacks.items():
        try:
            callback = given() if isinstance(given, type | functools.partial) else given
        except Exception as error:  # Lightning's own, or whatever the user's raises
            raise InputError(
                f"training.callbacks.{name} cannot be made: {error}. Check its arguments."
            ) from None
        if not isinstance(callback, Callback):
            raise InputError(
                f"training.callbacks.{name} is a {type(callback).__name__}. Give a subclass of "
                "pytorch_lightning.Callback; in finetune, pass the object."
            )
        if state := _first_states.setdefault(callback, copy.deepcopy(callback.state_dict())):
            callback.load_state_dict(copy.deepcopy(state))
        found.append(callback)
    return found
