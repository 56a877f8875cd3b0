# Leave one subject out.
_target_: bcibench.protocols.LeaveOneSubjectOut
