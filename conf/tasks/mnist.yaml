mnist:
  data:
    _target_: curveplan.data.mnist
  model:
    _target_: curveplan.models.NetworkClassifier
    network:
      _target_: curveplan.models.CNN
      _partial_: true
    steps: ${profile.cnn.steps}
    epochs: ${profile.cnn.epochs}
    batch_size: ${profile.cnn.batch_size}
    optimizer: adam
    learning_rate: ${profile.cnn.learning_rate}
    schedule: ${profile.cnn.schedule}
    precision: auto
  sizes: ${profile.cnn.sizes}
  coded_sizes: ${profile.cnn.coded_sizes}
  repeats: 1
  codecs:
    lossless: {_target_: curveplan.data.Lossless}
    side14_2bit: {_target_: curveplan.data.CoarsePixels, side: 14, bits: 2}
    side7_3bit: {_target_: curveplan.data.CoarsePixels, side: 7, bits: 3}
