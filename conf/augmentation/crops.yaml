# Cut each trial into five overlapping crops of 2 s. Their predictions are averaged into one for the
# trial.
crops: 5
crop_seconds: 2
