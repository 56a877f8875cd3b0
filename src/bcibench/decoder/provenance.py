"""The record that a Decoder keeps of the data and settings that it was trained with."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """Where a Decoder comes from."""

    dataset: dict[str, Any] = field(default_factory=dict)
    """The dataset's description, by which held-out trials can be found again."""
    events: dict[str, list[str]] = field(default_factory=dict)
    """The events that marked each class."""
    training: dict[str, Any] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    recordings: list[str] = field(default_factory=list)
    """Digests of the recordings that it was trained on."""
    held_out: list[str] = field(default_factory=list)
    """Digests of the trials that it was tested on."""
    synthetic: bool = False
    amplitude: float = 0
    """The typical amplitude of its training data, in volts; 0 if it is not known."""
    trials: list[str] = field(default_factory=list)
    """Digests of the trials that it was trained on."""
    cross_validation: dict[str, Any] | None = None
    """For a decoder trained on all trials, and so never tested: the `accuracy` of its cross-validation."""
