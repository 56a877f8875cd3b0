"""The record that a Decoder, a trained model with its preprocessing, keeps of how it was trained."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """What a decoder was trained on, and how. Every decoder has one, as `decoder.provenance`.

    It is used to find the same events in a new recording, to notice data in the wrong unit, and to warn when
    a decoder is scored on its own training data. It holds no EEG: recordings and trials are identified by
    digests, which are hashes of their samples.

    Attributes
    ----------
    dataset : dict
        The options of the dataset that it was trained on, with the name of the dataset's Python class under
        "kind". If that is one of bcibench's own, the data can be loaded again from them.
    events : dict of str to list of str
        For each class of trials, the events that marked it in the recordings. If several datasets were
        combined, these are their names for the class instead.
    training : dict
        The `training` options that it was trained with, without the callbacks. Fine-tuning starts from them.
    subjects : list of str
        The subjects whose trials were used for training or validation.
    recordings : list of str
        The digests of the recordings from which trials were used for training or validation.
    held_out : list of str
        The digests of the trials that it was tested on. It is empty if there was no test.
    synthetic : bool
        Whether it was trained on simulated data.
    amplitude : float
        The typical amplitude of the training recordings before any preprocessing, in volts: the median
        standard deviation within one second. It is 0 if it is not known.
    trials : list of str
        The digests of the trials that were used for training or validation, including those of fine-tuning
        but not those learnt from during live decoding. It is empty in decoders of early releases.
    cross_validation : dict or None
        A decoder that `final=true` or `bcibench calibrate` trained on all trials has no test of its own, so
        this gives the result of cross-validating the same settings: the "accuracy", the name of the "metric",
        the "score" by that metric, and a "note" on how it was obtained. Older decoders may lack "metric" and
        "score". It is None for any other decoder, such as that of `Classifier.fit`, and once the decoder has
        been trained further.
    baseline : list of float, or None
        If it was trained on baseline-corrected Epochs, as objects or from files: the start and end of that
        baseline in seconds. Decoders of early releases have None.

    Examples
    --------
    >>> decoder = bcibench.load("results/my_run")
    >>> decoder.provenance.events
    {'left': ['T1'], 'right': ['T2']}
    """

    dataset: dict[str, Any] = field(default_factory=dict)
    events: dict[str, list[str]] = field(default_factory=dict)
    training: dict[str, Any] = field(default_factory=dict)
    subjects: list[str] = field(default_factory=list)
    recordings: list[str] = field(default_factory=list)
    held_out: list[str] = field(default_factory=list)
    synthetic: bool = False
    amplitude: float = 0
    trials: list[str] = field(default_factory=list)
    cross_validation: dict[str, Any] | None = None
    baseline: list[float] | None = None
