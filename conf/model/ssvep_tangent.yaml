# Filter-bank covariances in the tangent space, for SSVEP; can learn a rest class.
_target_: bcibench.models.FilterBankTangentSpace
frequencies: null
