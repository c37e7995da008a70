# The paper's sizes, steps and batch sizes. What it leaves open follows ResNet's and PointNet's authors.
# Coded samples are cheap, so plans send more: `coded_sizes` are measured too when a codec is asked for.
name: paper
cnn:
  sizes: [50, 100, 300, 500, 1000, 3000, 5000, 10000]
  coded_sizes: [30000]
  steps: 5000
  epochs: 0
  batch_size: 100
  learning_rate: 0.0001
  schedule: constant
resnet:
  sizes: [500, 1000, 5000, 10000, 20000, 30000, 40000, 50000]
  coded_sizes: []
  steps: 50000
  epochs: 0
  batch_size: 100
  optimizer: sgd
  learning_rate: 0.1
  weight_decay: 0.0001
  schedule: step
pointnet:
  sizes: [50, 100, 500, 1000, 3000, 5000, 7000, 9000]
  coded_sizes: []
  points: 1024
  steps: 0
  epochs: 250
  learning_rate: 0.001
  schedule: decay
