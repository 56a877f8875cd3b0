# Tangent space and logistic regression; use with preprocessing=bandpass.
_target_: bcibench.models.TangentSpace
