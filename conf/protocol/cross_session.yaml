# Session to session; by default the last tests.
_target_: bcibench.protocols.SessionTransfer
test_sessions: null
