# The P300 speller recordings of g.tec's hackathons. Give their folder as dataset.root.
defaults: [files, _self_]
pattern: S{subject}.mat
events: {nontarget: -1, target: 1}
window: [0, 0.8]
