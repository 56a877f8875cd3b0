# A copy of BCI Competition IV 2b (Leeb et al. 2007) that is already cut into trials, in files named
# B0101T.mat, B0102T.mat and so on. The files do not state their axes, rate, unit or channels, so this
# config is also an example of declaring those.
defaults: [files, _self_]
pattern: B{subject:2}{session:2}T.mat
axes: [samples, channels, trials]
sfreq: 250
unit: uV
channel_names: [C3, Cz, C4]
events: {left_hand: 1, right_hand: 2}
