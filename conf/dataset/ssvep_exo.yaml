# The SSVEP recordings of Kalunga et al. 2016. The classes are named by their flicker frequency. Give
# their folder as dataset.root.
defaults: [files, _self_]
pattern: subject{subject}/*_raw.fif
events: {13Hz: 2, 17Hz: 4, 21Hz: 3, rest: 1}
unit: arbitrary
window: [2, 4]
