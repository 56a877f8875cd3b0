# @package _global_
# A decoder for `bcibench live`, trained on one person of PhysioNet. It classifies mu and beta power
# in overlapping windows, and learns rest from the pauses between trials. Band power lasts through a
# trial, whereas the response to the cue does not.
defaults:
  - override /dataset: physionet_continuous
  - override /preprocessing: bandpass
  - override /augmentation: overlapping
  - override /model: tangent_space
  - override /protocol: cross_run
