# Train on some of a subject's runs, and test on others. By default the last run is tested.
_target_: bcibench.protocols.RunTransfer
test_runs: null
