"""Running a trained decoder outside bcibench, and measuring how fast and how exactly it runs there.

A decoder is a trained model together with its preprocessing. If that model is a network, `bcibench export`
writes it as ONNX files, called graphs, and packs them into a "bundle": a folder that is copied to a device
such as an NVIDIA Jetson. `bcibench bench` times such graphs. `bcibench live` needs no bundle: it usually
exports a graph in memory, and decodes with that (`runtimes.py`).

Start at `bundle.py`, which goes through the steps in order: `folding.py` merges what preprocessing it can
into the network, `graphs.py` exports that to ONNX, and `half_precision.py` converts the graph to 16-bit
floats. `runner.py` is the script in the bundle that runs the graphs on the device.
"""
