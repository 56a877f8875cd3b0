# In each session, the first 80% train and the rest test.
_target_: bcibench.protocols.Chronological
test: 0.2
