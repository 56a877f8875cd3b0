# The training of the PhysioNet study (Kessler 2021): Adam for 100 epochs, with the learning rate
# divided by ten after epochs 20 and 50. The weights of the last epoch are tested.
epochs: 100
batch_size: 16
lr: 0.01
schedule: step
milestones: [20, 50]
