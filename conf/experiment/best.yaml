# @package _global_
# The most accurate settings that we have for PhysioNet's window of 0-3 s: an ensemble of five
# EEGNets. It uses the tested person's unlabelled trials, and any part of the signal that helps,
# including eye movements.
defaults:
  - override /preprocessing: best
  - override /augmentation: best
  - override /model: eegnet_best
  - override /training: best
