"""The keys of a run's result.json, and what each means.

These are TypedDicts: ordinary dictionaries at run time, whose keys mypy checks. Users' scripts read
the keys, so a key may be added here but never renamed or removed. Scores are fractions, not percentages.

`RunSummary` is the whole file. It inherits most of its keys from `EvaluationSummary` and `DataFacts`. A "run"
is one execution of `bcibench run`, and a "decoder" is a trained model with its fitted preprocessing.
"""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict


class FoldSummary(TypedDict):
    """One entry of `folds` in result.json.

    It also has a key for every other metric, such as `roc_auc`, which is None where the metric is not
    defined. With `protocol=finetune`, keys such as `roc_auc_before` have the scores before fine-tuning.
    """

    fold: int
    """The fold's number, from 0."""
    name: str
    """What it tests on, such as "subject 3"."""
    accuracy: float
    """The accuracy on its test trials."""
    train_accuracy: float
    """The trained model's accuracy on its training trials; after fine-tuning, on those it was tuned on."""
    test_minus_train: float
    """`accuracy` less `train_accuracy`. The more negative, the more the model overfits."""
    train_subjects: list[int | str]
    """The subjects with training trials."""
    valid_subjects: list[int | str]
    """The subjects with validation trials."""
    test_subjects: list[int | str]
    """The subjects with test trials."""
    n_train: int
    """The number of training trials, including rejected ones.

    Here and in `n_valid`, `n_test` and `n_tune`, a piece of a trial that is scored alone counts as a trial,
    as with the option `dataset.slices`.
    """
    n_trained: int
    """`n_train` without the trials that `preprocessing=reject` left out wholly."""
    n_valid: int
    """The number of validation trials."""
    n_test: int
    """The number of test trials."""
    n_purged: int
    """Training and validation trials that were left out because their signal overlaps a held-out trial's."""
    n_rejected: int
    """Trials that `preprocessing=reject` kept out of training or fine-tuning, wholly or in some crops."""
    n_parameters: int
    """How many numbers the model learnt; for an ensemble, those of all its members."""
    input_scale: float
    """The size of the model's input after preprocessing: the typical standard deviation of a channel."""
    epochs: int
    """The epochs trained, summed over an ensemble's members and fine-tuning; 0 for a classical model."""
    train_seconds: float
    """The time spent on training."""
    accuracy_before: NotRequired[float]
    """With `protocol=finetune`: the accuracy before fine-tuning."""
    n_tune: NotRequired[int]
    """With `protocol=finetune`: the number of trials that it was fine-tuned on."""
    decoder: NotRequired[str]
    """The folder of the fold's Decoder."""
    reused: NotRequired[bool]
    """Whether the fold was taken from the cache, and not trained again."""


class SubjectSummary(TypedDict):
    """One entry of `subject_scores` in result.json: a subject's results over all folds that test them."""

    subject: str
    """The subject's identifier."""
    n_folds: int
    """The number of folds that test them."""
    n_train: int
    """The mean of those folds' `n_train`, rounded."""
    n_trained: int
    """The mean of those folds' `n_trained`, rounded."""
    n_test: int
    """The number of their test predictions. A trial that several folds test counts in each."""
    train_accuracy: float
    """The mean of those folds' accuracies on their training trials."""
    accuracy: float
    """The accuracy over all their test predictions."""
    score: float | None
    """Their score in the run's metric; None where it is not defined."""
    accuracy_before: NotRequired[float]
    """With `protocol=finetune`: their accuracy before fine-tuning."""


class LeftOutCounts(TypedDict):
    """`left_out` in result.json: how many different trials at least one fold left out of its training."""

    rejected: int
    """Those that `preprocessing=reject` left out, wholly or in some crops."""
    purged: int
    """Those whose signal overlaps a held-out trial's."""
    of: int
    """The number of all trials. Here a trial counts once, even if it is scored in pieces."""


class ScoreEstimate(TypedDict):
    """The score that a final decoder is expected to reach. It is that of the cross-validation.

    With `protocol=finetune`, it is the score before fine-tuning.
    """

    accuracy: float
    """The cross-validation's accuracy."""
    metric: str
    """The name of the run's metric."""
    score: float
    """The cross-validation's score in that metric."""
    note: str
    """A sentence on where these scores come from."""


class FinalDecoderSummary(ScoreEstimate):
    """`final` in result.json: the decoder that `final=true` trains on all trials."""

    decoder: str
    """Its folder."""
    n_train: int
    """The number of training trials."""
    n_valid: int
    """The number of trials that were kept for validation, as early stopping needs."""
    reused: bool
    """Whether it was taken from the cache, and not trained again."""


class DataFacts(TypedDict):
    """What result.json says about the trials."""

    n_trials: int
    """The number of trials. A piece of a trial that is scored alone counts as a trial."""
    n_subjects: int
    """The number of subjects."""
    classes: list[str]
    """The names of the classes."""
    channels: list[str]
    """The channels that were taken from the recordings."""
    sfreq: float
    """The recordings' sampling rate, in Hz."""
    data_fingerprint: str
    """A hash of the trials, which changes whenever they do."""


class EvaluationSummary(DataFacts):
    """What is known about an experiment once its folds are tested.

    It also has a key for every other metric, such as `roc_auc`, which is None where it is not defined.
    """

    metric: str
    """The name of the metric by which the run is judged."""
    metric_reason: str
    """Why that metric was chosen."""
    score: float
    """The run's score in that metric. Accuracy and ROC-AUC are means over the folds, and the other metrics
    are computed over the test trials of all folds together."""
    score_std: float | None
    """The standard deviation of the folds' own scores; None unless at least two folds have a score."""
    score_chance: float
    """The score that guessing would reach."""
    accuracy: float
    """The mean of the folds' accuracies."""
    accuracy_std: float | None
    """The standard deviation of the folds' accuracies; None with one fold."""
    pooled_accuracy: float
    """The accuracy over the test trials of all folds together."""
    balanced_accuracy: float
    """The mean recall of the classes, over all test trials."""
    kappa: float | None
    """Cohen's kappa over all test trials; None if they are all of one class."""
    chance: float
    """The accuracy of always guessing the commonest class."""
    precision: dict[str, float]
    """By class: the share of its predictions that are right."""
    recall: dict[str, float]
    """By class: the share of its trials that are recognised."""
    train_accuracy: float
    """The mean of the folds' accuracies on their training trials."""
    test_minus_train: float
    """`accuracy` less `train_accuracy`. The more negative, the more the model overfits."""
    chance_p: float
    """The p-value of the score against chance."""
    at_chance: bool
    """Whether `chance_p` is above 0.05."""
    below_chance: list[str]
    """What scores far below chance, such as "subject 3", "subject 3, session 2" or "all trials"."""
    one_class_folds: list[int]
    """The folds that predict one class for nearly every trial, although their trials are of several."""
    synthetic: bool
    """Whether the data is simulated."""
    uses_unlabelled_test_data: bool
    """Whether a step, such as `preprocessing=align`, adapted to the tested sessions' unlabelled trials."""
    uses_earlier_test_labels: bool
    """Whether the model went on learning from each test trial's label, once that trial was scored."""
    adaptation: list[str]
    """In words, what was taken from the tested sessions."""
    dropped: dict[str, int]
    """How many trials could not be used, by reason."""
    warnings: list[str]
    """The warnings about the run's options, data and scores."""
    folds: list[FoldSummary]
    """An entry for each fold."""
    subject_scores: list[SubjectSummary]
    """An entry for each tested subject."""
    subject_mean: float | None
    """The mean of the subjects' scores in the run's metric; None if no subject has one."""
    subject_std: float | None
    """The standard deviation of those scores; None unless at least two subjects have one."""
    left_out: LeftOutCounts
    """How many different trials were left out of some fold's training."""
    accuracy_before: NotRequired[float]
    """With `protocol=finetune`: the accuracy before fine-tuning."""
    score_before: NotRequired[float]
    """With `protocol=finetune`: the mean of the folds' scores before fine-tuning."""
    repetitions: NotRequired[dict[str, float]]
    """For evoked responses: the score when the predictions for 1, 2, ... trials of one class are averaged."""
    score_by_trials_seen: NotRequired[list[tuple[float, float]]]
    """For a decoder that adapts trial by trial: pairs of the number of trials seen, and the score there."""
    itr: NotRequired[Mapping[str, Any]]
    """For an SSVEP model: the information transfer rate, as `bits_per_minute`, with its `assumptions`."""
    loss_by_epoch: NotRequired[dict[str, list[float]]]
    """With `training.draw_test_loss=true`: each epoch's `train` and `test` loss, averaged over folds."""


class RunSummary(EvaluationSummary):
    """The content of a run's result.json, which `bcibench.run(...).summary` holds.

    It also has a key for every other metric, such as `roc_auc`, which is None where it is not defined.
    """

    format_version: NotRequired[int]
    """The version of the file's format."""
    run_id: str | None
    """The id of the MLflow run; None if the run was not tracked."""
    config: dict[str, Any]
    """The options of the dataset, preprocessing, model, training, protocol and augmentation, with `seed` and
    `shuffle_labels`."""
    environment: dict[str, Any]
    """The versions of the packages, and hashes of bcibench's code and of the user's."""
    final: NotRequired[FinalDecoderSummary]
    """With `final=true`: the decoder that was trained on all trials."""
    rerun: NotRequired[dict[str, Any]]
    """From `bcibench rerun`: what differs from the earlier run."""
    search: NotRequired[dict[str, Any]]
    """From a hyperparameter search: the settings that it tried (Optuna's trials), and the best of them. The
    other keys then describe the test of that winner."""


def score_in(summary: Mapping[str, Any], key: str) -> Any:
    """Read a score whose key is known only at run time, such as the run's metric.

    mypy accepts only literal keys on a TypedDict, which is why `summary[key]` will not do.
    """
    return summary[key]
