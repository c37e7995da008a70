# Minutes on two cores. Its curves describe short training: ResNet and PointNet stop far from converged.
defaults:
  - cpu
  - _self_

name: quick
cnn:
  sizes: [100, 300, 1000, 3000, 10000]
  coded_sizes: []
  steps: 200
  epochs: 2
  batch_size: 50
  learning_rate: 0.003
  schedule: one_cycle
resnet:
  sizes: [200, 400, 800, 1600, 3200]
  coded_sizes: [6400]
  steps: 80
  epochs: 3
pointnet:
  sizes: [50, 100, 300, 1000, 3000]
  coded_sizes: [9000]
  points: 128
  steps: 100
  epochs: 3
