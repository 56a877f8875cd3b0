# The preprocessing of experiment=p300: band-pass causally to 1-24 Hz, convert to microvolts, and clip
# large artefacts.
defaults: [bandpass, microvolts, clip, _self_]
bandpass: {low: 1, high: 24}
clip: {sigmas: 4, robust: true}
