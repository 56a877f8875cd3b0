# A k-nearest-neighbours classifier.
_target_: bcibench.models.KNN
