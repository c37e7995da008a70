digit_value:
  data: {_target_: curveplan.data.digits}
  model: {_target_: sklearn.linear_model.Ridge}
  metric: rmse
  sizes: [100, 200, 400, 800]
  repeats: 2
