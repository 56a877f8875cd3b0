"""A Decoder within one session, in which it adapts to each trial once that has been scored."""

import copy
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import torch
from torch.nn import functional

from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import ClassicalPredictor, NetworkPredictor
from bcibench.errors import InputError
from bcibench.models.network import Network
from bcibench.preprocessing.examples import Examples
from bcibench.preprocessing.pipeline import apply_trial_step
from bcibench.preprocessing.running import RunningStep
from bcibench.preprocessing.steps import Step

_REHEARSED = 16  # the latest labelled examples, on which each step is taken


def follows(decoder: Decoder) -> bool:
    return any(isinstance(step, RunningStep) for step in decoder.fitted.steps)


def learning_rate(decoder: Decoder, given: float | None) -> float | None:
    """The rate given, or else that with which the decoder was tested."""
    return decoder.provenance.training.get("online_lr") if given is None else given


def looks_at_whole_sessions(steps: Sequence[Step]) -> list[str]:
    return [type(step).__name__ for step in steps if getattr(step, "adapts", False) and not step.causal]


def check_learns(model: object, steps: Sequence[Step], key: str) -> None:
    if not (hasattr(model, "build") or hasattr(model, "linear_features")):
        raise InputError(
            f"{key}: only networks, tangent_space and csp_lda learn from single labels. Leave it out, or "
            "choose one."
        )
    if whole := looks_at_whole_sessions(steps):
        raise InputError(
            f"{key} takes the trials one by one, and {whole[0]} needs a whole session. Use running_align or "
            "running_centre in its place."
        )


class Adapting:
    """Offline and live alike. With `lr`, each label is followed by a gradient step of that size."""

    def __init__(self, decoder: Decoder, lr: float | None = None) -> None:
        if lr:
            check_learns(getattr(decoder.predictor, "model", None), decoder.steps, "online_lr")
        self._first, self._lr, self.states = decoder, lr, list(decoder.fitted.states)
        self.predictor = copy.deepcopy(decoder.predictor) if lr else decoder.predictor
        self._latest: deque[tuple[np.ndarray, int]] = deque(maxlen=_REHEARSED)
        self.n_trials = self.n_labels = 0

    @property
    def decoder(self) -> Decoder:
        """As it stands now. A later session goes on from here."""
        return self._first.changed(
            fitted=replace(self._first.fitted, states=tuple(self.states)), predictor=self.predictor
        )

    def prepared(self, x: np.ndarray, keep: bool = False, n_steps: int | None = None) -> np.ndarray:
        """The trial steps on the crops x of one prediction. Only if `keep` do they count from now on."""
        for index, (step, _, layout) in enumerate(self._first.fitted.stages()[:n_steps]):
            if isinstance(step, RunningStep):
                x, after = step.transform_in_order(x, self.states[index])
                self.states[index] = after if keep else self.states[index]
            else:
                x = apply_trial_step(step, self.states[index], layout, x, None)
        self.n_trials += keep
        return x

    def probabilities(self, prepared: np.ndarray) -> np.ndarray:
        return self.predictor.probabilities(Examples.whole(prepared, np.zeros(len(prepared), int)))

    def learn(self, prepared: np.ndarray, label: int) -> None:
        """One step of gradient descent; a network takes it without dropout, its norms held still."""
        if not self._lr:
            return
        self.n_labels += 1
        self._latest.extend((crop, label) for crop in prepared)
        x, y = map(np.array, zip(*self._latest, strict=True))
        if isinstance(predictor := self.predictor, ClassicalPredictor):
            features = predictor.model.linear_features(x, predictor.state, predictor.layout)  # type: ignore[attr-defined]
            errors = (self.probabilities(x) - np.eye(len(self._first.classes))[y]) * self._lr / _REHEARSED
            predictor.state["weights"] = predictor.state["weights"] - errors.T @ features
            predictor.state["bias"] = predictor.state["bias"] - errors.sum(axis=0)
            return
        assert isinstance(predictor, NetworkPredictor)
        for member in predictor.members:
            weights = [weight for weight in member.eval().parameters() if weight.requires_grad]
            with torch.enable_grad():
                loss = functional.cross_entropy(
                    member(torch.from_numpy(x)), torch.from_numpy(y), reduction="sum"
                )
                gradients = torch.autograd.grad(loss / _REHEARSED, weights, materialize_grads=True)
            with torch.no_grad():
                for weight, gradient in zip(weights, gradients, strict=True):
                    weight.sub_(gradient, alpha=self._lr)
                if isinstance(member, Network):
                    member.constrain()


def probabilities_in_order(
    decoder: Decoder, trials: Trials, rows: np.ndarray, lr: float | None
) -> np.ndarray:
    """As `decoder.probabilities`, with the trials taken in recorded order.

    With `lr` it learns from each label once that trial is scored. Every session starts from the decoder
    as it was trained.
    """
    if not lr:
        ordered = np.sort(rows)
        scored = decoder.probabilities(trials, ordered).reshape(len(rows), -1, len(decoder.classes))
        return scored[ordered.searchsorted(rows)].reshape(-1, len(decoder.classes))
    crops, sessions, labels = decoder.crops, trials.sessions, trials.labels
    each = {session: Adapting(decoder, lr) for session in np.unique(sessions[rows])}
    found = {}
    for row in np.sort(rows):
        adapting = each[sessions[row]]
        x = adapting.prepared(
            Examples.of(trials.data, np.array([row]), labels[[row]], crops).take(), keep=True
        )
        found[row] = adapting.probabilities(x)
        adapting.learn(x, labels[row])
    return crops.combine(np.concatenate([found[row] for row in rows]))
