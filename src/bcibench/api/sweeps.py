"""Trying many settings from Python: `bcibench.run_grid` and `bcibench.run_search`.

"Sweep" is Hydra's word for both. An override, which is a `key=value` argument of a command, sweeps an
option if it gives several values, as in "seed=0,1" or "model.c=interval(0.01,100)". The functions here
write such overrides, and call the same workflow as `bcibench run -m`, which they import only then because
that takes seconds. A "run" is one execution of `bcibench.run`. Within `call.activate()`, Hydra can find the
user's config folders and the Python objects that were passed as arguments.
"""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from bcibench.api.arguments import RunArguments
from bcibench.api.translation import TranslatedCall, translate_call
from bcibench.config.overrides import parse_override
from bcibench.data.from_memory import describe_value
from bcibench.errors import InputError
from bcibench.reports.result import Result
from bcibench.utils.caller_state import restores_caller_state


@restores_caller_state
def run_grid(grid: Mapping[str, Sequence[Any]], **arguments: Unpack[RunArguments]) -> Result:
    """Make a run for every combination of some values, and rank the runs, as `bcibench run -m` does.

    The ranking is by test scores, so the best one is too optimistic as an estimate for new data. To choose
    settings and get a fair score for them, use `run_search`.

    Parameters
    ----------
    grid : dict
        The list of values for each key. A key is an option such as "training.lr", or an argument of `run`
        such as "model", whose values may be names or objects.
    **arguments
        Arguments of `run`, which apply to every combination. To make several runs at once, name a Hydra
        launcher, as in overrides=["hydra/launcher=joblib"].

    Returns
    -------
    Result
        Its `table` has a row for each combination, the best first. Combinations that differ only in
        "seed" share a row.

    Examples
    --------
    >>> bcibench.run_grid({"model": ["csp_lda", my_pipeline], "seed": [0, 1]}, dataset=data)
    """
    from bcibench.workflows.sweeps.start import sweep

    call = translate_call(arguments)
    _add_sweep_overrides(call, grid, "grid")
    with call.activate():
        return sweep(call.overrides, call.config_dirs)


@restores_caller_state
def run_search(
    space: Mapping[str, str | Sequence[Any]] | None = None,
    *,
    search: str = "custom",
    trials: int | None = None,
    **arguments: Unpack[RunArguments],
) -> Result:
    """Search for the best settings with Optuna, and then test those once on held-out data.

    The settings are compared on validation folds, so the held-out data plays no part in choosing them. It is
    the test trials of the protocol's last fold, and of any other folds that are independent of that one: with
    protocol="loso", a single subject.
    Here a "trial" is Optuna's word for one set of settings that is tried, and not a trial of EEG.

    Parameters
    ----------
    space : dict, optional
        The values to try for each option: a list, or a range in Hydra's notation, such as
        "interval(0.1,0.5)", or "tag(log,interval(0.01,100))" for a logarithmic scale.
    search : str
        The name of a ready-made search space, such as "eegnet", to which `space` is added. The default,
        "custom", is empty.
    trials : int, optional
        How many sets of settings to try in all. Repeating the same call with a larger number continues its
        search. The default depends on `search`, and is 40 for "custom".
    **arguments
        Arguments of `run`. With `final=True`, a decoder (a model with its preprocessing) is also trained with
        the best settings on all data.

    Returns
    -------
    Result
        Its `summary` is that of the held-out test of the best settings, and describes the search under
        "search". Its `table` has a row for each set of settings that was tried.

    Examples
    --------
    >>> bcibench.run_search({"model.c": "tag(log,interval(0.01,100))"}, trials=20, dataset=data, model="svm")
    """
    from bcibench.workflows.sweeps.start import sweep

    call = translate_call(arguments)
    call.set_option("search", search)
    if trials is not None:
        call.set_option("search.trials", trials)
    if isinstance(space, Mapping):
        _refuse_ambiguous_pairs(space)
    if space is not None:
        _add_sweep_overrides(call, space, "space")
    with call.activate():
        return sweep(call.overrides, call.config_dirs)


def _refuse_ambiguous_pairs(space: Mapping[str, Any]) -> None:
    """Raise for a tuple of two numbers, which other libraries read as a range rather than as two values."""
    for key, values in space.items():
        is_pair = isinstance(values, tuple) and len(values) == 2
        if is_pair and all(type(value) in (int, float) for value in values):
            low, high = values
            raise InputError(
                f"space: {key}={values} could be a range or two values. Write 'interval({low},{high})' "
                f"or {list(values)}."
            )


def _add_sweep_overrides(call: TranslatedCall, values_by_key: Any, argument_name: str) -> None:
    """Add an override to the call for each entry of a grid or a search space, such as "seed=0,1".

    `call` holds the overrides so far. `argument_name` is what messages call `values_by_key`.
    """
    if not isinstance(values_by_key, Mapping):
        raise InputError(
            f"{argument_name} must be a dict such as {{'seed': [0, 1]}}; got {describe_value(values_by_key)}."
        )
    for key, values in values_by_key.items():
        if hasattr(values, "tolist"):  # a NumPy array
            values = values.tolist()
        if isinstance(values, str) and parse_override(f"{key}={values}").is_sweep_override():
            call.add_override(f"{key}={values}")
        elif isinstance(values, list | tuple | range) and len(values) > 0:
            joined_values = ",".join(call.translate_value(key, value) for value in values)
            if len(values) > 1:
                call.add_override(f"{key}={joined_values}")
            else:  # without a comma, Hydra would not see a sweep
                call.add_override(f"{key}=choice({joined_values})")
        else:
            raise InputError(
                f"{argument_name}: give {key} a list of values, or an expression such as 'range(0,5)'; "
                f"got {values!r}."
            )
