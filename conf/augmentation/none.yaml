# No augmentation: each trial is used once, unchanged.
{}
