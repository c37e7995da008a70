modelnet40:
  data:
    _target_: curveplan.data.modelnet40
    points: ${profile.pointnet.points}
  model:
    _target_: curveplan.models.NetworkClassifier
    network:
      _target_: curveplan.models.PointNet
      _partial_: true
    steps: ${profile.pointnet.steps}
    epochs: ${profile.pointnet.epochs}
    batch_size: 32
    optimizer: adam
    learning_rate: ${profile.pointnet.learning_rate}
    schedule: ${profile.pointnet.schedule}
    augment:
      _target_: curveplan.models.RotateAndJitter
    precision: auto
  sizes: ${profile.pointnet.sizes}
  coded_sizes: ${profile.pointnet.coded_sizes}
  repeats: 1
  codecs:
    lossless: {_target_: curveplan.data.Lossless}
    points128_4bit: {_target_: curveplan.data.CoarsePoints, points: 128, bits: 4}
    points64_3bit: {_target_: curveplan.data.CoarsePoints, points: 64, bits: 3}
