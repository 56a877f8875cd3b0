# Simulated motor imagery. It needs no files.
_target_: bcibench.data.Synthetic
subjects: all
channels: null
window: [0, 3]
