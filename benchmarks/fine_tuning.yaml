# curveplan train task_file=benchmarks/fine_tuning.yaml
# At 64 pixels, where the weights' own 224 would take twelve times as long.
cifar10_fine_tuned:
  data: {_target_: curveplan.data.cifar10}
  model:
    _target_: curveplan.models.NetworkClassifier
    network: {_target_: timm.create_model, _partial_: true, model_name: resnet18.a1_in1k, pretrained: true}
    image_size: 64
    steps: 40
    epochs: 2
    batch_size: 50
    optimizer: adamw
    learning_rate: 0.002
    weight_decay: 0.05
    schedule: one_cycle
    augment: {_target_: curveplan.models.CropAndFlip}
  sizes: [200, 800, 3200]
