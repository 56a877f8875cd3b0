# The config of `bcibench run`. A group's file names a class and what differs from its defaults;
# every option of that class can be set from the command line. See docs/options.md, or add --cfg.
defaults:
  - _self_
  - dataset: synthetic
  - preprocessing: none
  - augmentation: none
  - model: eegnet
  - training: step_decay
  - protocol: subject_kfold
  - search: null
  - experiment: null
  - optional tuned@_global_: ${experiment}_${model}  # what a recipe changes of one model
  - override hydra/sweeper: bcibench
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0
shuffle_labels: false
metric: auto
jobs: 1
threads: 1
fresh: false
final: false
out: null
name: null

hydra:
  output_subdir: null
  job:
    chdir: false
