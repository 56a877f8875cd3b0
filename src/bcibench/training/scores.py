"""Computing bcibench's metrics on tensors, through torchmetrics where it has the metric."""

from torch import Tensor
from torchmetrics.functional import classification

from bcibench.metrics.registry import compute_score, get_metric


def score_logits(metric: str, logits: Tensor, labels: Tensor) -> float:
    """Compute the named metric from logits (trials, classes) and class indices (trials,).

    The names are the keys of `METRICS` in metrics/registry.py (the "registry"), whose own formula is used if
    torchmetrics lacks the metric or a class has no trials. The result is NaN where the metric is not defined,
    as for ROC-AUC on a single class.
    """
    definition = get_metric(metric)
    n_classes = logits.shape[1]
    probabilities = logits.detach().cpu().double().softmax(dim=1)
    labels = labels.cpu()
    # torchmetrics gives a class without trials the score 0, where the registry leaves it out of the mean.
    has_every_class = len(labels.unique()) == n_classes
    if definition.torchmetrics_function is None or not has_every_class:
        return compute_score(metric, labels.numpy(), probabilities.numpy())
    function = getattr(classification, definition.torchmetrics_function)
    options = definition.torchmetrics_options
    return function(probabilities, labels, num_classes=n_classes, validate_args=False, **options).item()
