# @package _global_
# The settings to start from for a P300 or another evoked response. See docs/p300.md.
defaults:
  - override /preprocessing: p300
  - override /model: xdawn
  - override /protocol: within_subject
metric: roc_auc
dataset:
  window: [0, 0.8]
training:
  balance_classes: true
