# The preprocessing of experiment=visual: that of experiment=p300, then two xDAWN components, averaged
# over bins of 28 ms and z-scored.
defaults: [p300, xdawn, bins, zscore, _self_]
xdawn: {n_components: 2}
bins: {seconds: 0.028}
