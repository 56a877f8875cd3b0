# k folds within each subject.
_target_: bcibench.protocols.WithinSubjectKFold
k: 5
