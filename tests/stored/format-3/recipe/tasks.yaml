windows:
  data: {_target_: curveplan.data.npz, path: windows.npz, layout: signals}
  metric: recall_macro
  sizes: [20]
  packet_samples: 10
  codecs:
    bands: {_target_: curveplan.data.SpectralBands, bands: 2, model: {_target_: sklearn.naive_bayes.GaussianNB}}
