# An hour or so on two cores: the paper's CNN recipe, and schedules for the rest that anneal to zero sooner.
defaults:
  - paper
  - _self_

name: cpu
resnet:
  sizes: [500, 1000, 2000, 5000, 15000, 50000]
  steps: 2000
  epochs: 4
  batch_size: 50
  optimizer: adamw
  learning_rate: 0.004
  weight_decay: 0.05
  schedule: one_cycle
pointnet:
  sizes: [50, 100, 300, 1000, 3000, 9000]
  points: 256
  steps: 800
  epochs: 8
  learning_rate: 0.002
  schedule: one_cycle
