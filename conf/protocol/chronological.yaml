# In each session, train on the first 80% of the trials, and test on the rest.
_target_: bcibench.protocols.Chronological
test: 0.2
