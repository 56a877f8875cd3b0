# Responses to pictures of houses and faces, recorded with a Muse headband by A. Barachant and the
# NeuroTechX contributors. Give their folder as dataset.root.
defaults: [files, _self_]
pattern: subject{subject}/session{session}/*.csv
events: {house: 1, face: 2}
sfreq: 256
window: [0, 0.8]
