"""The arithmetic of the metrics in `registry.py`.

Each public function takes `labels`, the class indices of shape (trials,), and `probabilities`, of shape
(trials, classes). A trial's predicted class is the one with the highest probability.

Most metrics are a sum over trials. Their `..._contributions` function returns an array
(trials, classes) that says what each trial would add to that sum if it were of each class. The score
is the sum of the entries of the true classes (plus 0.5 for ROC-AUC). The array depends on the labels only
through the classes' sizes, so shuffling the labels leaves it as it is. From that one array,
`permutation_p_value` in `chance.py` can therefore compute the score's mean and variance over all shuffles.

`clip(min=1)` keeps a class that has no trials from causing a division by zero.
"""

import numpy as np


def accuracy_contributions(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """Every correct prediction adds the same."""
    return _one_hot_predictions(probabilities) / len(labels)


def accuracy(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """The share of the trials that are predicted correctly."""
    return _sum_over_true_classes(accuracy_contributions(labels, probabilities), labels)


def balanced_accuracy_contributions(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """A correct prediction adds more, the rarer its class is."""
    class_sizes = _class_sizes(labels, probabilities)
    n_present = np.count_nonzero(class_sizes)
    return _one_hot_predictions(probabilities) / (class_sizes.clip(min=1) * n_present)


def balanced_accuracy(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean recall of the classes that occur among the labels."""
    return _sum_over_true_classes(balanced_accuracy_contributions(labels, probabilities), labels)


def roc_auc_contributions(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """A trial adds the rank of its probability less the mean rank, as in Mann and Whitney's U statistic.

    The ranks are scaled so that the entries of the true classes sum to the ROC-AUC less 0.5.
    """
    from scipy.stats import rankdata

    n_trials = len(labels)
    class_sizes = _class_sizes(labels, probabilities)
    # A class has a ROC curve against the rest only if there are trials both in it and outside it.
    has_roc_curve = (class_sizes > 0) & (class_sizes < n_trials)
    if len(class_sizes) == 2:
        has_roc_curve[0] = False  # the two classes' curves have the same area, so the second is enough
    n_curves = max(1, has_roc_curve.sum())
    # For each class, the pairs of one trial in it and one outside. U divided by their number is the area.
    n_pairs = (class_sizes * (n_trials - class_sizes)).clip(min=1)
    centred_ranks = rankdata(probabilities, axis=0) - (n_trials + 1) / 2
    return centred_ranks * has_roc_curve / (n_pairs * n_curves)


def roc_auc(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """The area under the ROC curve. With more than two classes, the mean of each against the rest."""
    return _sum_over_true_classes(roc_auc_contributions(labels, probabilities), labels) + 0.5


def cohens_kappa(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """Accuracy, rescaled so that 0 is what these predictions would reach on shuffled labels (Cohen 1960).

    The labels must hold two classes, or this may divide by zero. `compute_score` in `registry.py` checks it.
    """
    times_predicted = _one_hot_predictions(probabilities).sum(axis=0)
    expected = float(_class_sizes(labels, probabilities) @ times_predicted) / len(labels) ** 2
    return (accuracy(labels, probabilities) - expected) / (1 - expected)


def macro_f1_contributions(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """A class's F1 is twice its correct predictions, over its trials plus its predictions."""
    predictions = _one_hot_predictions(probabilities)
    trials_and_predictions = _class_sizes(labels, probabilities) + predictions.sum(axis=0)
    n_occurring = np.count_nonzero(trials_and_predictions)
    return 2 * predictions / (trials_and_predictions.clip(min=1) * n_occurring)


def macro_f1(labels: np.ndarray, probabilities: np.ndarray) -> float:
    """The mean F1 score of the classes that occur among the labels or the predictions."""
    return _sum_over_true_classes(macro_f1_contributions(labels, probabilities), labels)


def _one_hot_predictions(probabilities: np.ndarray) -> np.ndarray:
    """(trials, classes), with 1 at each trial's predicted class and 0 elsewhere."""
    return np.eye(probabilities.shape[1])[probabilities.argmax(axis=1)]


def _class_sizes(labels: np.ndarray, probabilities: np.ndarray) -> np.ndarray:
    """The number of trials in each class, including the classes that have none."""
    return np.bincount(labels, minlength=probabilities.shape[1])


def _sum_over_true_classes(contributions: np.ndarray, labels: np.ndarray) -> float:
    return float(contributions[np.arange(len(labels)), labels].sum())
