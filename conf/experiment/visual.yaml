# @package _global_
# The visual study's networks on a raw recording: add model=mlp, cnn, lstm or lstm_cnn. See docs/p300.md.
defaults:
  - override /preprocessing: visual
  - override /model: cnn
  - override /training: visual
  - override /protocol: within_subject
metric: roc_auc
dataset:
  window: [0.05, 0.5]
