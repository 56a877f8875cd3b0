"""Measuring how much decoders rely on parts of the signal, by replacing those in their held-out trials.

This is permutation importance (Breiman 2001). A part, such as an electrode (`parts.py`), is replaced by the
same part of another held-out trial of that subject, the "donor". A donor that says nothing about the class
would be drawn from all K classes alike, and only those of another class would take information away. So all
donors are of another class, and the loss is multiplied by (K - 1) / K, which is less noisy than drawing.

Replacing a part also upsets a decoder in other ways. So the loss is measured a second time, with a control
for that, and the smaller of the two losses counts:

- A decoder cancels a loud source by subtracting electrodes, which fails once one of them is replaced. In the
  control for an electrode or a region, the change is carried into the other electrodes as they covary with
  it, so that the source still cancels.
- A new band or stretch of time does not quite join on to the rest of the trial. Its control measures the loss
  not from the intact trials, but from trials whose part comes from a donor of their own class.

Losses are measured in the run's metric, and in "evidence": the log-odds that the decoder gives to the true
class. Evidence is the main measure, because an accuracy of 100% may not fall at all when one of several
sufficient parts is replaced. The fall in the true class's probability is measured too, for `bcibench audit`.

Trials exchange parts only within a "block", a group of trials of one subject and fold that are near in time.
So the blocks are separate observations, over which an interval can be taken if there are few subjects.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from scipy import stats
from tqdm import tqdm

from bcibench.audit.parts import Part, SpreadingReplacer
from bcibench.data.trials import Trials
from bcibench.decoder.decoder import Decoder
from bcibench.decoder.predictors import NetworkPredictor
from bcibench.errors import InputError
from bcibench.metrics.registry import compute_score
from bcibench.metrics.statistics import apply_holm_correction, compute_t_interval
from bcibench.models.fast.external_networks import accelerate

DEFAULT_MAX_TRIALS = 1000
"""About how many held-out trials are used, unless the user asks for another number."""

# With fewer subjects than this, hardly anything could survive the correction, so blocks take their place.
_FEWEST_SUBJECTS = 5
_WANTED_BLOCKS = 20

# For each class, the rows of some trials of that class, in recorded order.
_RowsByClass = list[np.ndarray]


class HeldOutFold(NamedTuple):
    """A fold's decoder, with the trials that it was tested on."""

    decoder: Decoder
    rows: np.ndarray
    """The row numbers of those trials in the dataset."""


class Block(NamedTuple):
    """Trials that exchange parts with each other. All three are row numbers, of shape (trials,)."""

    rows: np.ndarray
    donors: np.ndarray
    """Each is of another class than its trial."""
    same_class_donors: np.ndarray


@dataclass(frozen=True)
class Relevance:
    """How much the decoders rely on one part. The intervals are at 95%, and None with one observation."""

    part: Part
    mean: float
    """The evidence that is lost without the part, as a share of the evidence's typical size."""
    interval: tuple[float, float] | None
    score_lost: float
    """The loss in the run's metric, with or without the control, whichever is smaller."""
    score_lost_interval: tuple[float, float] | None
    plain_score_lost: float
    """The loss in the run's metric without the control."""
    plain_score_lost_interval: tuple[float, float] | None
    probability_lost: float
    """The fall in the probability that the decoders give to the true class, without the control."""
    p: float
    """The one-sided p-value by Student's t that both losses are above 0, with Holm's correction."""
    over: str
    """What the intervals and the test are over, such as "16 subjects"."""


def measure_relevance(
    trials: Trials,
    folds: Sequence[HeldOutFold],
    parts: Sequence[Part],
    metric: str,
    max_trials: int = DEFAULT_MAX_TRIALS,
) -> list[Relevance]:
    """Measure the relevance of each part, on about `max_trials` of the folds' held-out trials."""
    n_subjects = len(trials.subjects(np.concatenate([fold.rows for fold in folds])))
    is_over_subjects = n_subjects >= _FEWEST_SUBJECTS
    blocks_by_fold = make_blocks(trials, [fold.rows for fold in folds], max_trials, is_over_subjects)

    block_losses = []
    block_subjects = []
    # The bar appears only on a terminal (which is what `disable=None` means), and after a second.
    with tqdm(folds, desc="Explaining", unit="fold", disable=None, leave=False, delay=1) as progress_bar:
        for fold, blocks in zip(progress_bar, blocks_by_fold, strict=True):
            if blocks:
                block_losses += _measure_losses(fold, trials, blocks, parts, metric)
                block_subjects += [trials.table["subject"].iloc[block.rows[0]] for block in blocks]
    losses = np.array(block_losses)  # (observations, parts, plain and controlled, measures)
    over = f"{len(losses)} blocks of trials"
    if is_over_subjects:
        subjects = np.array(block_subjects)
        losses = np.array([losses[subjects == subject].mean(axis=0) for subject in np.unique(subjects)])
        over = f"{len(losses)} subjects"

    by_part = losses.transpose(1, 3, 2, 0)  # (parts, measures, plain and controlled, observations)
    p_values = [max(map(_test_above_zero, evidence)) for evidence, _, _ in by_part]
    relevances = []
    for part, part_losses, p_value in zip(parts, by_part, apply_holm_correction(p_values), strict=True):
        evidence, score, probability = part_losses
        relevances.append(
            Relevance(
                part,
                *_estimate_mean(min(evidence, key=np.mean)),
                *_estimate_mean(min(score, key=np.mean)),
                *_estimate_mean(score[0]),
                probability_lost=float(probability[0].mean()),
                p=p_value,
                over=over,
            )
        )
    return relevances


def make_blocks(
    trials: Trials, rows_by_fold: Sequence[np.ndarray], max_trials: int, is_over_subjects: bool
) -> list[list[Block]]:
    """Divide each fold's held-out trials into blocks, and give every trial its two donors.

    If the intervals are over subjects, a session is one block. Otherwise the sessions are divided further,
    and a trial that several folds test is used only once.
    """
    groups_by_fold = []
    used_rows = np.empty(0, int)
    for rows in rows_by_fold:
        groups_by_fold.append(_group_by_session(trials, np.setdiff1d(rows, used_rows)))
        if not is_over_subjects:
            used_rows = np.union1d(used_rows, rows)
    all_groups = [group for groups in groups_by_fold for group in groups]
    if not all_groups:
        raise InputError(
            "No fold tests one subject on two trials each of two classes, so there are no trials between "
            "which to exchange parts. Train with a protocol that holds out more, such as within_subject."
        )

    # The largest classes are thinned first, so that rare targets are all kept.
    class_sizes = np.array([len(rows) for group in all_groups for rows in group])
    limit = class_sizes.max()
    while limit > 2 and class_sizes.clip(max=limit).sum() > max_trials:
        limit -= 1
    blocks_per_group = 1 if is_over_subjects else math.ceil(_WANTED_BLOCKS / len(all_groups))

    blocks_by_fold = []
    for groups in groups_by_fold:
        blocks = []
        for group in groups:
            kept = [rows[pick_evenly(len(rows), limit)] for rows in group]
            n_blocks = min(blocks_per_group, min(map(len, kept)) // 2)
            pieces_by_class = [np.array_split(rows, n_blocks) for rows in kept]
            blocks += [_choose_donors(list(pieces)) for pieces in zip(*pieces_by_class, strict=True)]
        blocks_by_fold.append(blocks)
    return blocks_by_fold


def pick_evenly(count: int, limit: int) -> np.ndarray:
    """Pick at most `limit` of the indices 0 to `count` - 1, evenly spaced."""
    return np.unique(np.linspace(0, count - 1, min(count, limit)).astype(int))


def _group_by_session(trials: Trials, rows: np.ndarray) -> list[_RowsByClass]:
    """Group trials by session and class. A group needs two classes, with at least two trials of each.

    If no session of a subject has that, as when each class has a session of its own, the subject is a group.
    """
    groups = []
    for _, subject_table in trials.table.iloc[rows].assign(row=rows).groupby("subject", sort=False):
        sessions = [_group_by_class(table) for _, table in subject_table.groupby("session", sort=False)]
        groups += [session for session in sessions if session] or [_group_by_class(subject_table)]
    return [group for group in groups if group]


def _group_by_class(table: pd.DataFrame) -> _RowsByClass:
    """List the column `row` of each class that has two trials or more; [] unless two classes have."""
    rows_by_class = [rows.to_numpy() for _, rows in table.groupby("label")["row"] if len(rows) > 1]
    return rows_by_class if len(rows_by_class) > 1 else []


def _choose_donors(rows_by_class: _RowsByClass) -> Block:
    """Give each trial donors that lie half the block away, since near trials may overlap with it."""
    donors = []
    same_class_donors = []
    for index, rows in enumerate(rows_by_class):
        other_classes = rows_by_class[index + 1 :] + rows_by_class[:index]
        for position in range(len(rows)):
            donor_position = (position + len(rows) // 2) % len(rows)
            donor_rows = other_classes[position % len(other_classes)]
            donors.append(donor_rows[donor_position * len(donor_rows) // len(rows)])
            same_class_donors.append(rows[donor_position])
    return Block(np.concatenate(rows_by_class), np.array(donors), np.array(same_class_donors))


def _measure_losses(
    fold: HeldOutFold, trials: Trials, blocks: Sequence[Block], parts: Sequence[Part], metric: str
) -> list[np.ndarray]:
    """For each block of one fold, measure the losses: (parts, plain and controlled, measures).

    The three measures are the evidence, the score, and the probability of the true class.
    """
    rows, probabilities = _predict_with_parts_replaced(fold.decoder, trials, blocks, parts)
    rows = rows.repeat(fold.decoder.crops.scored_per_trial)  # a trial may have a prediction for each crop
    labels = trials.labels[rows]
    subjects = trials.table["subject"].to_numpy()[rows]
    evidence = np.empty(probabilities.shape[:2])
    for subject in set(subjects):
        of_subject = subjects == subject
        evidence[:, of_subject] = _compute_evidence(probabilities[:, of_subject], labels[of_subject])
    true_probabilities = probabilities[:, np.arange(len(labels)), labels]
    class_shares = np.bincount(trials.labels[fold.rows]) / len(fold.rows)

    is_place = np.array([bool(part.channels) for part in parts])[:, None]
    losses = []
    for block in blocks:
        in_block = np.isin(rows, block.rows)
        block_labels = labels[in_block]
        class_sizes = np.bincount(block_labels)
        other_class_share = 1 - 1 / np.count_nonzero(class_sizes)
        mean_evidence = evidence[:, in_block] @ _weigh_classes_equally(block_labels)
        scores = np.array([compute_score(metric, block_labels, one[in_block]) for one in probabilities])
        # The probability is a mean over trials, and not over classes. So a class counts by its share of the
        # held-out trials, times the chance that a donor drawn from those is of another class.
        shares = class_shares[block_labels]
        probability = true_probabilities[:, in_block] @ (shares * (1 - shares) / class_sizes[block_labels])
        measures = np.c_[other_class_share * mean_evidence, other_class_share * scores, probability]
        before, replaced, control = np.split(measures, [1, 1 + len(parts)])
        controlled_loss = np.where(is_place, before - control, control - replaced)
        losses.append(np.stack([before - replaced, controlled_loss], axis=1))
    return losses


def _predict_with_parts_replaced(
    decoder: Decoder, trials: Trials, blocks: Sequence[Block], parts: Sequence[Part]
) -> tuple[np.ndarray, np.ndarray]:
    """Give the rows of the blocks' trials, and their probabilities: (versions, predictions, classes).

    The versions are the intact trials, then those with each part replaced, and then each part's control.
    """
    # A step that adapts to a session as it goes on needs the trials in recorded order.
    order = np.argsort(np.concatenate([block.rows for block in blocks]))
    rows, donor_rows, same_class_rows = (
        np.concatenate(column)[order] for column in zip(*blocks, strict=True)
    )
    x, donors, same_class_donors = (np.asarray(trials.data[r]) for r in (rows, donor_rows, same_class_rows))
    intact = trials.changed(data=x, table=trials.table.iloc[rows].reset_index(drop=True))
    session_masks = [intact.sessions == session for session in np.unique(intact.sessions)]
    replacers = [SpreadingReplacer(x[mask], donors[mask], trials.layout) for mask in session_masks]

    def make_control(part: Part) -> np.ndarray:
        if not part.channels:
            return part.replace(x, same_class_donors)
        replaced = np.empty_like(x)
        for mask, replacer in zip(session_masks, replacers, strict=True):
            replaced[mask] = replacer.replace(part)
        return replaced

    if isinstance(decoder.predictor, NetworkPredictor) and len(decoder.predictor.members) == 1:
        # As in training, someone else's network gets the fast path once that is shown to give the same.
        batch = decoder.examples(intact, np.arange(4)).take(slice(4))
        accelerate(decoder.network.eval(), torch.from_numpy(batch))
    intact_output = decoder.probabilities(intact)
    # A region of one electrode is that electrode again, and is not run twice.
    keys = [tuple(part.channels) or (part.kind, part.edges) for part in parts]
    replaced_outputs = {}
    control_outputs = {}
    for key, part in dict(zip(keys, parts, strict=True)).items():
        replaced_outputs[key] = decoder.probabilities(intact.changed(data=part.replace(x, donors)))
        control_outputs[key] = decoder.probabilities(intact.changed(data=make_control(part)))
    outputs = [
        intact_output,
        *(replaced_outputs[key] for key in keys),
        *(control_outputs[key] for key in keys),
    ]
    return rows, np.array(outputs)


def _compute_evidence(probabilities: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Turn probabilities (versions, trials, classes) into the true class's log-odds: (versions, trials).

    The first version is that of the intact trials. The decoder's bias towards a class on those is removed,
    and their log-odds are scaled to a mean size of 1, so that all subjects and folds count alike.
    """
    # Some models, such as k nearest neighbours, give probabilities of exactly 0.
    lowest = probabilities[probabilities > 0].min()
    logits = np.log(probabilities.clip(min=lowest)) - np.log(2) * (probabilities == 0)
    weights = _weigh_classes_equally(labels)
    logits -= weights @ logits[0]
    evidence = logits[:, np.arange(len(labels)), labels] - logits.mean(axis=2)
    typical_size = np.abs(evidence[0]) @ weights
    if typical_size < 1e-9:  # the decoder gives every trial the same answer
        return np.zeros_like(evidence)
    return evidence / typical_size


def _weigh_classes_equally(labels: np.ndarray) -> np.ndarray:
    """Give each trial a weight, such that all classes weigh the same and the weights sum to 1."""
    weights = 1 / np.bincount(labels)[labels]
    return weights / weights.sum()


def _estimate_mean(values: np.ndarray) -> tuple[float, tuple[float, float] | None]:
    """Compute a mean with its 95% interval, which is None for a single value."""
    return float(values.mean()), compute_t_interval(values) if len(values) > 1 else None


def _test_above_zero(values: np.ndarray) -> float:
    """Compute the one-sided p-value of Student's t-test that the mean of `values` is above 0."""
    if len(values) < 2:
        return 1.0
    # The lower limit keeps values that are all equal, or are mere rounding errors, from dividing by zero.
    standard_error = max(values.std(ddof=1) / np.sqrt(len(values)), 1e-6)
    return float(stats.t.sf(values.mean() / standard_error, len(values) - 1))
