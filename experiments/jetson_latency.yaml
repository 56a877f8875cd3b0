# EEGNet's time per batch and trials per second, by runtime and batch size.
# `measures` picks a figure from a benchmark: in a column [classes, batch size], in a row [runtime, precision].
# Run it with `bcibench reproduce jetson_latency`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet's time per batch and trials per second on a Jetson Nano (Kessler 2021)
kind: latency
overrides: [dataset=physionet]
columns:
  - {name: batch 8, measures: [2, 8]}
  - {name: batch 16, measures: [2, 16]}
  - {name: batch 32, measures: [2, 32]}
  - {name: 3 classes batch 8, overrides: [dataset.n_classes=3], measures: [3, 8]}
  - {name: 3 classes batch 16, overrides: [dataset.n_classes=3], measures: [3, 16]}
  - {name: 3 classes batch 32, overrides: [dataset.n_classes=3], measures: [3, 32]}
  - {name: 4 classes batch 8, overrides: [dataset.n_classes=4], measures: [4, 8]}
  - {name: 4 classes batch 16, overrides: [dataset.n_classes=4], measures: [4, 16]}
  - {name: 4 classes batch 32, overrides: [dataset.n_classes=4], measures: [4, 32]}
  - {name: batch 8 trials a second, measures: [2, 8, trials_per_second]}
  - {name: batch 16 trials a second, measures: [2, 16, trials_per_second]}
  - {name: batch 32 trials a second, measures: [2, 32, trials_per_second]}
  - {name: 3 classes batch 8 trials a second, overrides: [dataset.n_classes=3], measures: [3, 8, trials_per_second]}
  - {name: 3 classes batch 16 trials a second, overrides: [dataset.n_classes=3], measures: [3, 16, trials_per_second]}
  - {name: 3 classes batch 32 trials a second, overrides: [dataset.n_classes=3], measures: [3, 32, trials_per_second]}
  - {name: 4 classes batch 8 trials a second, overrides: [dataset.n_classes=4], measures: [4, 8, trials_per_second]}
  - {name: 4 classes batch 16 trials a second, overrides: [dataset.n_classes=4], measures: [4, 16, trials_per_second]}
  - {name: 4 classes batch 32 trials a second, overrides: [dataset.n_classes=4], measures: [4, 32, trials_per_second]}
rows:
  - name: PyTorch CPU
    measures: [pytorch, fp32]
    published: [374.07, null, null, 369.657, null, null, 370.391, null, null,
      21, null, null, 21, null, null, 21, null, null]
  - name: PyTorch CUDA
    measures: [pytorch_cuda, fp32]
    published: [3.579, 3.689, 3.854, 3.56, 3.685, 3.864, 3.56, 3.697, 3.847,
      2213, 4216, 7782, 2239, 4273, 8151, 2247, 4286, 8085]
  - name: TensorRT fp32
    measures: [tensorrt, fp32]
    published: [1.262, 1.31, 1.368, 1.254, 1.297, 1.355, 1.262, 1.31, 1.368,
      6277, 11869, 21924, 6356, 12141, 23237, 6277, 11869, 21924]
  - name: TensorRT fp16
    measures: [tensorrt, fp16]
    published: [1.49, 1.528, 1.581, 1.492, 1.512, 1.587, 1.468, 1.547, 1.647,
      5316, 10179, 18984, 5344, 10410, 19840, 5448, 10241, 18881]
  - {name: ONNX Runtime fp32, measures: [onnxruntime, fp32]}
  - {name: ONNX Runtime fp16, measures: [onnxruntime, fp16]}
notes:
  - >-
    The published figures are from a Jetson Nano with TensorRT 7.1.3. The published times and ours both
    include copying a batch to the GPU (if one is used), computing its predictions, and copying those back.
  - >-
    The study's code does not wait for the GPU to finish, so its true times may be longer than published.
    We time the network in the form in which bcibench exports it, with some of its layers merged.
  - In the columns whose names give no number of classes, the published figures are for two classes.
