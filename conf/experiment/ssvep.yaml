# @package _global_
# The settings to start from for SSVEP. See docs/ssvep.md. Give each class's flicker frequency in
# model.frequencies, unless the classes are named by their frequencies. To learn a rest class, add
# model=ssvep_tangent.
defaults:
  - override /model: fbcca
  - override /protocol: within_subject
