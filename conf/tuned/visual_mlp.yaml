# experiment=visual model=mlp
model:
  dropout: 0.3
