# Several datasets used as one. You do not name this choice: dataset=[a,b] selects it, and
# dataset.a.OPTION sets an option of the dataset a.
_target_: bcibench.data.Combined
