# A notch filter against mains hum, at 50 Hz. For 60 Hz, add preprocessing.notch.frequency=60.
notch:
  _target_: bcibench.preprocessing.Notch
  frequency: 50
