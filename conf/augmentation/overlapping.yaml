# Cut each trial into 11 overlapping windows of 1.5 s, and score each as a trial of its own. The
# decoder then classifies any 1.5 s of signal, which suits live use.
crops: 11
crop_seconds: 1.5
vote: false
