# The settings that experiment=visual gives to model=mlp. They are applied automatically.
model:
  dropout: 0.3
