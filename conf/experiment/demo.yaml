# @package _global_
# EEGNet on synthetic data, in five folds. It takes well under a minute.
defaults:
  - override /dataset: synthetic
  - override /preprocessing: [bandpass, microvolts]
  - override /training: cosine
name: demo (synthetic data)
