"""From Hydra's sweep expressions to Optuna's distributions, and from a trial back to overrides."""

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

from bcibench.config.composition import normalised
from bcibench.config.overrides import as_value, key_of, parse_override
from bcibench.errors import InputError

_ELECTRODE = "electrode."
_FIXED_GROUPS = ("protocol", "search", "experiment", "tracking")
_FIXED_DATA = "subjects exclude sessions root pattern name seed classes n_classes target events rest"
_FIXED_KEYS = {
    "seed",
    "shuffle_labels",
    "final",
    "dataset",
    *(f"dataset.{name}" for name in _FIXED_DATA.split()),
}
_TUNING_KEYS = ("protocol.freeze", "protocol.lr", "protocol.epochs")


@dataclass(frozen=True)
class Space:
    distributions: dict[str, BaseDistribution]

    def overrides(self, parameters: Mapping[str, Any]) -> list[str]:
        """Choices are stored as the text of their override's value."""
        switches = {
            k.removeprefix(_ELECTRODE): on for k, on in parameters.items() if k.startswith(_ELECTRODE)
        }
        found = [f"{key}={value}" for key, value in parameters.items() if not key.startswith(_ELECTRODE)]
        channels = [name for name, on in switches.items() if on]
        return [*found, f"dataset.channels={as_value(channels)}"] if switches else found

    def example(self) -> list[str]:
        """One point of the space, by which its keys can be checked."""
        first = {
            key: values.choices[0] if isinstance(values, CategoricalDistribution) else vars(values)["high"]
            for key, values in self.distributions.items()
        }
        return self.overrides(first)


def make_space(
    configured: Mapping[str, str],
    swept: Sequence[str],
    fixed: Sequence[str],
    electrodes: Sequence[str],
    config_dirs: Sequence[Path],
) -> Space:
    """The command line wins: its sweeps join the space, and its fixed values leave it."""
    pinned = {key_of(override) for override in fixed}
    lines = [f"{key}={values}" for key, values in configured.items() if key not in pinned]
    distributions: dict[str, BaseDistribution] = {}
    for line in normalised([*lines, *swept], config_dirs, multirun=True):
        key = key_of(line)
        section = ".".join(key.split(".")[:2])
        if section in _FIXED_KEYS or (key.partition(".")[0] in _FIXED_GROUPS and key not in _TUNING_KEYS):
            raise InputError(f"A search cannot vary {key}: all its trials must face the same task. Fix it.")
        try:
            distributions[key] = _distribution(parse_override(line))
        except ValueError as error:
            raise InputError(f"The search space {line.lstrip('+')} is wrong: {error}") from None
    distributions |= {_ELECTRODE + name: CategoricalDistribution([True, False]) for name in electrodes}
    if not distributions:
        raise InputError(
            "The search has no space. Add one, as in 'training.lr=tag(log,interval(1e-4,1e-2))'."
        )
    return Space(distributions)


def _distribution(override: Any) -> BaseDistribution:
    sweep = override.value()
    if not override.is_sweep_override():
        raise ValueError("give choice(...), range(...) or interval(...).")
    log = "log" in getattr(sweep, "tags", ())
    if isinstance(sweep, IntervalSweep):
        if isinstance(sweep.start, int) and isinstance(sweep.end, int):  # written int(interval(...))
            return IntDistribution(sweep.start, sweep.end, log=log)
        return FloatDistribution(sweep.start or 0, sweep.end or 0, log=log)
    if isinstance(sweep, RangeSweep) and isinstance(values := sweep.range(), range) and values:
        return IntDistribution(min(values[0], values[-1]), max(values[0], values[-1]), log, abs(values.step))
    return CategoricalDistribution(list(override.sweep_string_iterator()))
