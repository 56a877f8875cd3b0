# A notch at the mains frequency.
notch:
  _target_: bcibench.preprocessing.Notch
  frequency: 50
