# Test on each run of a subject in turn, after training on that subject's other runs.
_target_: bcibench.protocols.LeaveOneRunOut
