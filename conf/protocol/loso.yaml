# Leave one subject out: test on each subject in turn, after training on the others.
_target_: bcibench.protocols.LeaveOneSubjectOut
