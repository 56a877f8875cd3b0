# The input of the variant FW2 of Abilzade 2019: a filter bank, then common spatial patterns whose
# outputs are kept as time series.
defaults: [filter_bank, csp, _self_]
csp:
  result: time_series
