# FW1 as Abilzade's script has it, 6 to 40 Hz; the text says raw.
defaults: [bandpass, microvolts, _self_]
bandpass: {low: 6, high: 40, order: 5}
