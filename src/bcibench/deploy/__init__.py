"""Running a trained decoder outside bcibench, and measuring how fast and how exactly it runs there.

`bcibench export` turns a decoder's network into ONNX graphs, and packs them into a "bundle": a folder that
is copied to a device such as an NVIDIA Jetson. `bcibench bench` times the graphs, and `bcibench live`
decodes with them. Start at `bundle.py`, which goes through the steps in order: `folding.py` merges what
preprocessing it can into the network, `graphs.py` exports that to ONNX, and `half_precision.py` converts
the graph to 16-bit floats. `runner.py` is the script in the bundle that runs the graphs on the device.
"""
