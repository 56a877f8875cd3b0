# experiment=visual model=cnn
model:
  l2: 0.01
