# A pyRiemann pipeline: covariance matrices, their tangent space, and logistic regression. It is also
# an example of writing a pipeline in YAML.
_target_: sklearn.pipeline.Pipeline
steps:
  covariances: {_target_: pyriemann.estimation.Covariances, estimator: oas}
  tangent: {_target_: pyriemann.tangentspace.TangentSpace}
  classifier: {_target_: sklearn.linear_model.LogisticRegression, max_iter: 1000}
