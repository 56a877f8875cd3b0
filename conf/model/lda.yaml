# Linear discriminant analysis with shrinkage.
_target_: bcibench.models.LDA
