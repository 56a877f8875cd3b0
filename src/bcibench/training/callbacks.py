"""Turning the option `training.callbacks` into the Lightning callbacks for one training.

An experiment trains many networks, at least one for each split into training and test trials. A callback such
as EarlyStopping remembers what it has seen, and that must not carry over from one training to the next. So a
callback that is given as a class is made anew for every training. One that is given as an object is reset
through its `state_dict`, and keeps whatever that leaves out.
"""

import copy
import functools
from typing import Any
from weakref import WeakKeyDictionary

from pytorch_lightning import Callback
from pytorch_lightning.callbacks import StochasticWeightAveraging

from bcibench.errors import InputError
from bcibench.training.settings import Training

# The `state_dict` that each callback had when it was first seen here. An entry goes when its callback does.
_initial_states: WeakKeyDictionary[Callback, dict[str, Any]] = WeakKeyDictionary()


def prepare_callbacks(settings: Training) -> list[Callback]:
    """Return the user's callbacks, ready for a training to start.

    An entry of `settings.callbacks` that is a class or a `functools.partial` is called to make a fresh
    callback. (config/building.py turns a `_target_` into such a partial. The command and the function
    `finetune` do not go through it, so they accept no `_target_`.) An entry that is a callback already is
    used itself, so that the user can look at it afterwards, and is reset to its initial `state_dict`, if it
    has one.
    """
    callbacks = []
    for name, entry in settings.callbacks.items():
        callback = _instantiate(name, entry)
        _reset_to_initial_state(callback)
        callbacks.append(callback)
    return callbacks


def _instantiate(name: str, entry: Any) -> Callback:
    """Make a callback of the entry `training.callbacks.NAME`, and refuse anything that is not one."""
    callback = entry
    if isinstance(entry, type | functools.partial):
        try:
            callback = entry()
        except Exception as error:  # a user's class may raise anything
            raise InputError(
                f"training.callbacks.{name} cannot be made: {error}. Check its arguments."
            ) from None
    if not isinstance(callback, Callback):
        raise InputError(
            f"training.callbacks.{name} is a {type(callback).__name__}, not a callback. Give a subclass of "
            "pytorch_lightning.Callback. bcibench.finetune() needs the class or an instance of it, not its "
            "name or a _target_."
        )
    return callback


def _reset_to_initial_state(callback: Callback) -> None:
    """Remember a callback's state if it is seen for the first time, and load the remembered state."""
    if isinstance(callback, StochasticWeightAveraging):  # its `state_dict` omits whether it has started
        attributes = _initial_states.setdefault(callback, dict(vars(callback)))
        vars(callback).update(attributes)
        return
    initial_state = _initial_states.setdefault(callback, copy.deepcopy(callback.state_dict()))
    if initial_state:  # it is empty for a callback that does not override `state_dict`
        callback.load_state_dict(copy.deepcopy(initial_state))
