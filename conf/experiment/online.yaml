# @package _global_
# As motor, but it adapts to a new person or day trial by trial, without labels, and so runs live.
defaults:
  - override /preprocessing: online
  - override /augmentation: motor
  - override /model: shallow_motor
  - override /training: motor
dataset:
  region: away_from_eyes
