# Train on some of a subject's sessions, and test on others. By default the last session is tested.
_target_: bcibench.protocols.SessionTransfer
test_sessions: null
