# For evoked responses: covariance matrices after xDAWN spatial filters, classified in their tangent
# space. It is the model of experiment=p300.
_target_: bcibench.models.XdawnTangentSpace
