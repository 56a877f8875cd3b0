"""Letting a trained decoder adapt during a session, one trial after another.

A decoder is a trained model (`decoder.predictor`) with its preprocessing. The steps that work on cut trials,
the "trial steps", are in `decoder.fitted`, each with its "state", the arrays that it has learnt.
(`decoder.steps` also has the steps on the continuous signal.) A decoder can adapt in two ways:

- Without labels, by a "running" preprocessing step (`running_align`, `running_centre`), which keeps a mean
  over the session's trials so far.
- With labels, if the option `online_lr` gives a learning rate, here called `lr`. Once a trial has been
  predicted, its true class is revealed, and the model takes one step of gradient descent. A rate of None or
  0 means no such learning.

Live decoding uses `AdaptingDecoder`. So does offline evaluation if there is a learning rate, so that the two
learn in the same way. The model sees a trial as one or more "crops", which are pieces of equal length;
usually one crop is the whole trial.
"""

import copy
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import ClassicalPredictor, NetworkPredictor
from bcibench.errors import InputError
from bcibench.models.network import Network, take_logits
from bcibench.preprocessing.crops import Examples
from bcibench.preprocessing.pipeline import apply_trial_step
from bcibench.preprocessing.running import RunningStep
from bcibench.preprocessing.steps import Step

# Each gradient step is taken on this many of the latest labelled crops. Their summed loss is divided by this
# number even while there are fewer, so a session's first steps are smaller.
_ONLINE_BATCH_SIZE = 16


def has_running_step(decoder: Decoder) -> bool:
    """Whether any of the decoder's preprocessing steps keeps a running mean over a session's trials."""
    return any(isinstance(step, RunningStep) for step in decoder.fitted.steps)


def choose_online_lr(decoder: Decoder, requested_lr: float | None) -> float | None:
    """Choose the rate for learning from labels: the one requested, or else that stored with the decoder.

    The stored rate is the option `training.online_lr` of the decoder's training, which is usually None.
    """
    if requested_lr is not None:
        return requested_lr
    return decoder.provenance.training.get("online_lr")


def name_whole_session_steps(steps: Sequence[Step]) -> list[str]:
    """Name the steps that need all of a session's trials at once, and so cannot take them one by one.

    A step `adapts` if it uses the session's other trials, and is `causal` if it uses only those so far.
    """
    return [type(step).__name__ for step in steps if getattr(step, "adapts", False) and not step.causal]


def check_can_learn_online(model: object, steps: Sequence[Step], key: str) -> None:
    """Raise unless this model, after these preprocessing steps, can learn from one label at a time.

    `key` is the name of the option that asked for such learning, with which the message starts.
    """
    is_network = hasattr(model, "build")  # the method of a `NetworkModel` that makes its nn.Module
    is_linear_classifier = hasattr(model, "linear_features")  # as in models/covariance.py
    if not is_network and not is_linear_classifier:
        raise InputError(
            f"{key}: only networks, tangent_space, csp_lda and similar linear models learn from single "
            "labels, and a network needs its Python class for that. Leave it out, or choose such a model."
        )
    whole_session_steps = name_whole_session_steps(steps)
    if whole_session_steps:
        raise InputError(
            f"{key} takes the trials one by one, and {whole_session_steps[0]} needs a whole session. Use "
            "running_align or running_centre in its place."
        )


class AdaptingDecoder:
    """A decoder as it changes during one session. The decoder that it starts from is left untouched.

    For each trial, call `preprocess` with `keep=True`, then `probabilities`, and only then `learn`, so that
    a trial's label never affects its own prediction.
    """

    def __init__(self, decoder: Decoder, lr: float | None = None) -> None:
        if lr:
            # A network that was loaded as an ONNX graph has no `model`, and cannot learn. A user's network is
            # loaded so unless they pass its Python class again.
            check_can_learn_online(getattr(decoder.predictor, "model", None), decoder.steps, "online_lr")
        self._initial_decoder = decoder
        self._lr = lr
        self._recent_crops: deque[np.ndarray] = deque(maxlen=_ONLINE_BATCH_SIZE)
        self._recent_labels: deque[int] = deque(maxlen=_ONLINE_BATCH_SIZE)
        self.states = list(decoder.fitted.states)
        """The present state of each trial step. Only those of running steps change."""
        self.predictor = copy.deepcopy(decoder.predictor) if lr else decoder.predictor
        """The model with its present weights."""
        self.n_trials = 0
        """How many trials have been preprocessed with `keep=True`."""
        self.n_labels = 0
        """How many labels the model has learnt from."""

    @property
    def decoder(self) -> Decoder:
        """A Decoder with all that has been adapted so far, from which a later session can go on.

        It is not a snapshot: it shares this object's predictor, whose weights change with each `learn`.
        """
        fitted_steps = replace(self._initial_decoder.fitted, states=tuple(self.states))
        return self._initial_decoder.changed(fitted=fitted_steps, predictor=self.predictor)

    def preprocess(self, x: np.ndarray, keep: bool = False, n_steps: int | None = None) -> np.ndarray:
        """Apply the trial steps to `x`, the crops (crops, channels, samples) behind one prediction.

        With `keep`, the running steps keep these crops in their means. Without it the crops leave no trace,
        which suits the sliding windows between the trials of a live session. With `n_steps`, only that many
        of the first steps are applied, for a caller that has merged the others into the network.

        A step that needs a whole session, such as `align`, sees only these crops.
        """
        # Each stage is a step, its state after training, and the description (`layout`) of its input.
        stages = self._initial_decoder.fitted.stages()[:n_steps]
        for index, (step, _, layout) in enumerate(stages):
            if isinstance(step, RunningStep):
                x, next_state = step.transform_in_order(x, self.states[index])
                if keep:
                    self.states[index] = next_state
            else:
                x = apply_trial_step(step, self.states[index], layout, x, sessions=None)
        if keep:
            self.n_trials += 1
        return x

    def probabilities(self, preprocessed: np.ndarray) -> np.ndarray:
        """Predict the class probabilities (crops, classes) of crops that `preprocess` has returned."""
        unused_labels = np.zeros(len(preprocessed), int)
        return self.predictor.probabilities(Examples.whole(preprocessed, unused_labels))

    def learn(self, preprocessed: np.ndarray, label: int) -> None:
        """Learn from one trial's crops, whose class has the index `label`.

        They join the latest labelled crops, and one step of gradient descent on the cross-entropy is taken on
        those. Without a learning rate, nothing happens.
        """
        if not self._lr:
            return
        self.n_labels += 1
        for crop in preprocessed:
            self._recent_crops.append(crop)
            self._recent_labels.append(label)
        x = np.array(self._recent_crops)
        y = np.array(self._recent_labels)
        if isinstance(self.predictor, ClassicalPredictor):
            self._update_linear_classifier(self.predictor, x, y, self._lr)
        else:
            assert isinstance(self.predictor, NetworkPredictor)
            for network in self.predictor.members:  # one, or each of an ensemble
                _update_network(network, x, y, self._lr)

    def _update_linear_classifier(
        self, predictor: ClassicalPredictor, x: np.ndarray, y: np.ndarray, lr: float
    ) -> None:
        """Take a gradient step on a classical model's last, linear stage. Its features stay as fitted."""
        features = predictor.model.linear_features(x, predictor.state, predictor.layout)  # type: ignore[attr-defined]
        one_hot_labels = np.eye(len(self._initial_decoder.classes))[y]
        # The gradient of the cross-entropy by the logits is the probabilities minus the one-hot labels.
        scaled_errors = (self.probabilities(x) - one_hot_labels) * lr / _ONLINE_BATCH_SIZE
        predictor.state["weights"] = predictor.state["weights"] - scaled_errors.T @ features
        predictor.state["bias"] = predictor.state["bias"] - scaled_errors.sum(axis=0)


def _update_network(network: nn.Module, x: np.ndarray, y: np.ndarray, lr: float) -> None:
    """Take a gradient step on a network's weights, for crops `x` of the classes `y`.

    The network is in evaluation mode, so there is no dropout, and its batch norms keep their statistics.
    """
    network.eval()
    weights = [weight for weight in network.parameters() if weight.requires_grad]
    with torch.enable_grad():
        logits = take_logits(network(torch.from_numpy(x)))
        summed_loss = functional.cross_entropy(logits, torch.from_numpy(y), reduction="sum")
        # `materialize_grads` gives zeros, rather than an error, for a weight that the output does not use.
        gradients = torch.autograd.grad(summed_loss / _ONLINE_BATCH_SIZE, weights, materialize_grads=True)
    with torch.no_grad():
        for weight, gradient in zip(weights, gradients, strict=True):
            weight.sub_(gradient, alpha=lr)
        if isinstance(network, Network):
            network.constrain()  # the limits on its weights' norms, as after each step of training


def predict_in_recorded_order(
    decoder: Decoder, trials: Trials, rows: np.ndarray, lr: float | None
) -> np.ndarray:
    """Predict the trials at `rows` in the order in which they were recorded, as a live session would.

    With `lr`, the model learns from each trial's label after predicting that trial. Every session starts
    from the decoder as it was trained. The result is in the order of `rows`, and has the same shape as that
    of `decoder.probabilities`: (trials, classes), or a row for each crop if the crops are scored singly.
    """
    rows_as_recorded = np.sort(rows)
    if not lr:
        # Running steps go through a session's trials by themselves, in the order in which they get them.
        n_classes = len(decoder.classes)
        by_trial = decoder.probabilities(trials, rows_as_recorded).reshape(len(rows), -1, n_classes)
        requested_order = rows_as_recorded.searchsorted(rows)
        return by_trial[requested_order].reshape(-1, n_classes)

    sessions = trials.sessions
    labels = trials.labels
    decoder_by_session = {session: AdaptingDecoder(decoder, lr) for session in np.unique(sessions[rows])}
    probabilities_by_row = {}
    for row in rows_as_recorded:
        adapting_decoder = decoder_by_session[sessions[row]]
        # Cut this one trial into its crops: (crops, channels, samples).
        trial_crops = Examples.of(trials.data, np.array([row]), labels[[row]], decoder.crops).take()
        preprocessed = adapting_decoder.preprocess(trial_crops, keep=True)
        probabilities_by_row[row] = adapting_decoder.probabilities(preprocessed)
        adapting_decoder.learn(preprocessed, labels[row])
    # `combine` merges the probabilities of each trial's crops, unless those are scored singly.
    return decoder.crops.combine(np.concatenate([probabilities_by_row[row] for row in rows]))
