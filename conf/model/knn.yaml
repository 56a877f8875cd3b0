# k nearest neighbours.
_target_: bcibench.models.KNN
