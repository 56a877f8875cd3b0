# The default settings of `bcibench run`. Each entry of `defaults` chooses a file from the folder of that
# name, such as model/eegnet.yaml. That file names a class, and sets the options that differ from the
# class's defaults. Every option of the class can also be set on the command line.
# docs/options.md explains them all, and `bcibench run --cfg` prints their values.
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
  - optional tuned@_global_: ${experiment}_${model}  # an experiment's settings for one model, if any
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
