# EEGNet's accuracy by runtime and floating-point precision.
# `measures` picks a figure from a benchmark: in a column [classes, batch size], in a row [runtime, precision].
# Run it with `bcibench reproduce jetson_precision`. docs/tables.md explains this file's format.
format_version: 1
title: EEGNet's accuracy with 32-bit and 16-bit floats, fp32 and fp16 (Kessler 2021)
kind: precision
overrides: [dataset=physionet]
columns:
  - {name: 2 classes, overrides: [dataset.n_classes=2], measures: [2, 8]}
  - {name: 3 classes, overrides: [dataset.n_classes=3], measures: [3, 8]}
  - {name: 4 classes, overrides: [dataset.n_classes=4], measures: [4, 8]}
rows:
  - {name: PyTorch CPU, measures: [pytorch, fp32]}
  - {name: PyTorch CUDA, measures: [pytorch_cuda, fp32], published: [90.71, 86.19, 79.05]}
  - {name: TensorRT fp32, measures: [tensorrt, fp32], published: [90.71, 86.19, 79.05]}
  - {name: TensorRT fp16, measures: [tensorrt, fp16], published: [90.71, 86.03, 78.45]}
  - {name: ONNX Runtime fp32, measures: [onnxruntime, fp32]}
  - {name: ONNX Runtime fp16, measures: [onnxruntime, fp16]}
notes:
  - >-
    The published accuracies include subjects that the network was trained on. Ours are on the test trials
    of one fold. So compare how the rows differ from each other, and not our figures with the published ones.
