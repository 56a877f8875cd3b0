# Divide the subjects into k groups of consecutive subjects, and test on each group after training on
# the others.
_target_: bcibench.protocols.SubjectKFold
k: 5
