# Re-reference to the common average of the electrodes.
average_reference:
  _target_: bcibench.preprocessing.AverageReference
