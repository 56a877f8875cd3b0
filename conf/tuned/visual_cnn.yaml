# The settings that experiment=visual gives to model=cnn. They are applied automatically.
model:
  l2: 0.01
