"""Building a search's space, the options to vary and their possible values, from Hydra's sweep syntax.

The user writes `training.lr=tag(log,interval(1e-4,1e-2))` or `model.kernel=choice(16,32)`. Optuna needs
these as distributions, from which it draws a value of each option for every trial (one attempt of the
search). The drawn values are then turned back into `key=value` overrides, with which the trial is run.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.override_parser.types import IntervalSweep, RangeSweep
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from bcibench.config.normalising import normalise_overrides
from bcibench.config.overrides import format_hydra_value, get_override_key, parse_override
from bcibench.errors import InputError

# An electrode that the search switches on and off is a true-or-false parameter, such as "electrode.C3".
_ELECTRODE_PREFIX = "electrode."

# A search may not vary what defines the task, or it would pick the easiest task and not the best settings.
# Nor may it vary how the search itself is run. So nothing in these config groups may be varied ...
_FIXED_GROUPS = ("protocol", "search", "experiment", "tracking")
# ... except for these options, which only say how a model is fine-tuned.
_FINE_TUNING_KEYS = ("protocol.freeze", "protocol.lr", "protocol.epochs")
# These keys of other groups may not be varied either. "dataset" is the choice of the dataset itself.
_FIXED_KEYS = {
    "seed",
    "shuffle_labels",
    "final",
    "dataset",
    "dataset.subjects",
    "dataset.exclude",
    "dataset.sessions",
    "dataset.root",
    "dataset.pattern",
    "dataset.name",
    "dataset.seed",
    "dataset.classes",
    "dataset.n_classes",
    "dataset.target",
    "dataset.events",
    "dataset.rest",
}


@dataclass(frozen=True)
class SearchSpace:
    """The options that a search varies, and the values that each can take."""

    distributions: dict[str, BaseDistribution]
    """Optuna's distribution for each option, by the option's key. The choices of a categorical option are the
    texts that would follow the `=` of its override. Those of an electrode are True and False."""

    def overrides(self, parameters: Mapping[str, Any]) -> list[str]:
        """Turn the values that Optuna drew for a trial into `key=value` overrides.

        The electrodes that are switched on become a single override of `dataset.channels`.
        """
        overrides = []
        electrode_is_on = {}
        for key, value in parameters.items():
            if key.startswith(_ELECTRODE_PREFIX):
                electrode_is_on[key.removeprefix(_ELECTRODE_PREFIX)] = value
            else:
                overrides.append(f"{key}={value}")
        if electrode_is_on:
            channels = [name for name, is_on in electrode_is_on.items() if is_on]
            overrides.append(f"dataset.channels={format_hydra_value(channels)}")
        return overrides

    def example(self) -> list[str]:
        """Give the overrides of one possible trial, so that the keys can be checked before the search starts.

        It takes the first of each option's choices, or the upper end of its range.
        """
        parameters = {}
        for key, distribution in self.distributions.items():
            if isinstance(distribution, CategoricalDistribution):
                parameters[key] = distribution.choices[0]
            else:
                assert isinstance(distribution, IntDistribution | FloatDistribution)
                parameters[key] = distribution.high
        return self.overrides(parameters)


def make_space(
    configured: Mapping[str, str],
    swept: Sequence[str],
    fixed: Sequence[str],
    electrodes: Sequence[str],
    config_dirs: Sequence[Path],
) -> SearchSpace:
    """Build a search's space from its config and the command line, and refuse one that is empty or invalid.

    `configured` is the option `search.space`, which maps keys to sweep expressions. The command line has the
    last word: its `swept` overrides, which name several values, are added to the space, and the keys of its
    `fixed` overrides, which name one, are left out of it. Each of the `electrodes` can be on or off.
    `config_dirs` are the user's folders of YAML files.
    """
    fixed_keys = {get_override_key(override) for override in fixed}
    configured_sweeps = [f"{key}={values}" for key, values in configured.items() if key not in fixed_keys]
    distributions: dict[str, BaseDistribution] = {}
    for override in normalise_overrides([*configured_sweeps, *swept], config_dirs, multirun=True):
        key = get_override_key(override)
        if not _may_vary(key):
            raise InputError(
                f"A search cannot vary {key}: all its trials must face the same task. Give it a single value."
            )
        try:
            distributions[key] = _make_distribution(parse_override(override))
        except ValueError as error:
            raise InputError(f"The search space {override.lstrip('+')} is wrong: {error}") from None
    for electrode in electrodes:
        distributions[_ELECTRODE_PREFIX + electrode] = CategoricalDistribution([True, False])
    if not distributions:
        raise InputError(
            "The search has no space. Add one, as in 'training.lr=tag(log,interval(1e-4,1e-2))'."
        )
    return SearchSpace(distributions)


def _may_vary(key: str) -> bool:
    """Whether a search is allowed to vary the option with this dotted key."""
    key_parts = key.split(".")
    if ".".join(key_parts[:2]) in _FIXED_KEYS:  # so dataset.events.left is fixed along with dataset.events
        return False
    return key_parts[0] not in _FIXED_GROUPS or key in _FINE_TUNING_KEYS


def _make_distribution(parsed_override: Any) -> BaseDistribution:
    """Translate an override, as Hydra has parsed it, into Optuna's distribution. Raises ValueError.

    An interval becomes a range of floats, or of integers if it is written int(interval(...)). A range of
    integers stays one. Anything else, a range of floats included, becomes a list of choices.
    """
    expression = parsed_override.value()
    if not parsed_override.is_sweep_override():
        raise ValueError("give choice(...), range(...) or interval(...).")
    log_scale = "log" in getattr(expression, "tags", ())
    if isinstance(expression, IntervalSweep):
        if isinstance(expression.start, int) and isinstance(expression.end, int):
            return IntDistribution(expression.start, expression.end, log=log_scale)
        # Hydra declares the two ends as optional, hence `or 0`.
        return FloatDistribution(expression.start or 0, expression.end or 0, log=log_scale)
    if isinstance(expression, RangeSweep):
        values = expression.range()
        if isinstance(values, range) and values:
            lowest, highest = sorted([values[0], values[-1]])  # a range may count downwards
            return IntDistribution(lowest, highest, log=log_scale, step=abs(values.step))
    return CategoricalDistribution(list(parsed_override.sweep_string_iterator()))
