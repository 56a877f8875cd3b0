# xDAWN covariances in the tangent space, for evoked responses; see experiment=p300.
_target_: bcibench.models.XdawnTangentSpace
