# Each trial's covariance matrix, mapped to the Riemannian tangent space, then logistic regression.
# Use it with preprocessing=bandpass.
_target_: bcibench.models.TangentSpace
