# @package _global_
# The networks of the visual study (see docs/studies.md), adjusted so that they learn from a raw
# recording. Choose one with model=mlp, cnn, lstm or lstm_cnn.
defaults:
  - override /preprocessing: visual
  - override /model: cnn
  - override /training: visual
  - override /protocol: within_subject
metric: roc_auc
dataset:
  window: [0.05, 0.5]
