# @package _global_
# Like experiment=motor, but it adapts to a new person or day trial by trial, without labels, so it
# can run live. See docs/adapting.md.
defaults:
  - override /preprocessing: online
  - override /augmentation: motor
  - override /model: shallow_motor
  - override /training: motor
dataset:
  region: away_from_eyes
