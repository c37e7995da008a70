# Cheap enough for the paper's sizes in every profile. One seed alone gives b from 0.72 to 1.25.
digits:
  data:
    _target_: curveplan.data.digits
  model:
    _target_: curveplan.models.rbf_svm
    penalty: 1.0
    gamma: 0.001
  sizes: [30, 50, 70, 100, 300, 500, 700, 1000]
  repeats: 10
  codecs:
    lossless: {_target_: curveplan.data.Lossless}
    values_2bit: {_target_: curveplan.data.CoarseValues, bits: 2, low: 0, high: 16}
    values_1bit: {_target_: curveplan.data.CoarseValues, bits: 1, low: 0, high: 16}
