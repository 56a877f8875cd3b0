# Test on the named subjects.
_target_: bcibench.protocols.SubjectHoldout
test_subjects: ???
