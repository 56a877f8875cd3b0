# Test on the subjects in protocol.test_subjects, after training on the others.
_target_: bcibench.protocols.SubjectHoldout
test_subjects: ???
