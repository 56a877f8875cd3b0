# Each recording of a subject tests in turn.
_target_: bcibench.protocols.LeaveOneRunOut
