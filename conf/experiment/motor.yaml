# @package _global_
# Motor imagery from the motor rhythms alone: it uses only 8-30 Hz, and no electrode near the eyes. It
# aligns each session by its unlabelled trials. Train it on several people at once, with a protocol
# across subjects or with protocol.pooled=true.
defaults:
  - override /preprocessing: motor
  - override /augmentation: motor
  - override /model: shallow_motor
  - override /training: motor
dataset:
  region: away_from_eyes
