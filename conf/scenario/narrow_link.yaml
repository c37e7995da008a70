# The paper's five tasks on a link of 30 Hz, where energy is far from linear in the rate and rate
# control matters. The bandwidth, the gain and the weights are assumptions; energy weighs so little
# that the whole budget is still worth sending.
budget_bits: 1.0e+7
energy_weight: 1.0e-3
link:
  bandwidth_hz: 30
  noise_w: 1.0e-6
  gain: 1.0
  rate_law: exp
tasks:
  - name: digits
    deadline_s: 10000
    bits_per_sample: 324
    stored_samples: 10
    weight: 0.16666666666666666
  - name: mnist
    deadline_s: 20000
    bits_per_sample: 6276
    stored_samples: 100
    weight: 0.16666666666666666
  - name: fashion_mnist
    deadline_s: 30000
    bits_per_sample: 6276
    stored_samples: 100
    weight: 0.16666666666666666
  - name: cifar10
    deadline_s: 50000
    bits_per_sample: 24584
    stored_samples: 400
    weight: 0.16666666666666666
  - name: modelnet40
    deadline_s: 100000
    bits_per_sample: 192008
    stored_samples: 100
    weight: 0.16666666666666666
