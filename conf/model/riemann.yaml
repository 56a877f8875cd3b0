# A pyRiemann pipeline, and an example of one in YAML: covariances, their tangent space, a classifier.
_target_: sklearn.pipeline.Pipeline
steps:
  covariances: {_target_: pyriemann.estimation.Covariances, estimator: oas}
  tangent: {_target_: pyriemann.tangentspace.TangentSpace}
  classifier: {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
