# A search with no space of its own. Give the ranges on the command line, as in
# 'model.dropout=interval(0.1,0.6)'.
trials: 40
