# Folds of consecutive subjects.
_target_: bcibench.protocols.SubjectKFold
k: 5
