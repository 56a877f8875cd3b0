# The common average reference.
average_reference:
  _target_: bcibench.preprocessing.AverageReference
