# Sparse multinomial logistic regression.
_target_: bcibench.models.SMLR
