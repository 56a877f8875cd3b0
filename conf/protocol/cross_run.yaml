# Run to run; by default the last tests.
_target_: bcibench.protocols.RunTransfer
test_runs: null
