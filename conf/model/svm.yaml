# A support vector machine.
_target_: bcibench.models.SVM
