# For SSVEP: covariance matrices in a band around each flicker frequency and its harmonics, classified
# in their tangent space. Unlike cca and fbcca, it can learn a rest class.
_target_: bcibench.models.FilterBankTangentSpace
frequencies: null
