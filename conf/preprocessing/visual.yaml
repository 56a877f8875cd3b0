# As p300, then two xDAWN signals in bins of 28 ms, z-scored.
defaults: [p300, xdawn, bins, zscore, _self_]
xdawn: {n_components: 2}
bins: {seconds: 0.028}
