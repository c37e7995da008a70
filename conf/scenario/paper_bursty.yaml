# The paper's five tasks, with data that reaches the sensor over time.
# The paper gives no path loss and no weights: a gain of 1 and weights of 1/6 are assumptions.
budget_bits: 1.0e+7
energy_weight: 0.16666666666666666
arrivals:
  times_s: [10000, 20000, 30000, 40000, 50000, 70000, 100000]
  total_bits: [1.0e+6, 1.5e+6, 2.0e+6, 3.5e+6, 4.0e+6, 5.0e+6, 1.0e+7]
  shape: linear
link:
  bandwidth_hz: 10000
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
