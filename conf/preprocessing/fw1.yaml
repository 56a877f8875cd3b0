# The input of the variant FW1 of Abilzade 2019, as in the author's script: 6 to 40 Hz, in microvolts.
# The text of that study describes an unfiltered signal instead.
defaults: [bandpass, microvolts, _self_]
bandpass: {low: 6, high: 40, order: 5}
