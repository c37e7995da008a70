cifar10:
  data:
    _target_: curveplan.data.cifar10
  model:
    _target_: curveplan.models.NetworkClassifier
    network:
      _target_: curveplan.models.ResNet
      _partial_: true
      depth: 32
    steps: ${profile.resnet.steps}
    epochs: ${profile.resnet.epochs}
    batch_size: ${profile.resnet.batch_size}
    optimizer: ${profile.resnet.optimizer}
    learning_rate: ${profile.resnet.learning_rate}
    weight_decay: ${profile.resnet.weight_decay}
    schedule: ${profile.resnet.schedule}
    augment:
      _target_: curveplan.models.CropAndFlip
    standardize: true
    precision: auto
  sizes: ${profile.resnet.sizes}
  coded_sizes: ${profile.resnet.coded_sizes}
  repeats: 1
  codecs:
    lossless: {_target_: curveplan.data.WebP, lossless: true}
    webp50: {_target_: curveplan.data.WebP, quality: 50}
    webp10: {_target_: curveplan.data.WebP, quality: 10}
