# Cross-validate within each subject, in k folds of consecutive trials.
_target_: bcibench.protocols.WithinSubjectKFold
k: 5
