margin_s: 10 min
max_energy_j: 20 J
link: {radio: lorawan_eu868, level_dbm: -110, loss_rate: 10%, idle_w: 0.02 mW}
tasks:
  - name: birds
    deadline_s: 1 day
    weight: 1
    metric: recall
    min_score: 0.7
    max_samples: unlimited
    codecs:
      - {name: raw, bits_per_sample: 800, a: 2, b: 0.5, sample_j: 1 mJ}
      - {name: bands, bits_per_sample: 96, a: 2, b: 0.5, floor: 0.02, sample_j: 5 mJ}
  - {name: pump, deadline_s: 2 days, weight: 1, bits_per_sample: 240, a: 3, b: 0.6, max_samples: 400}
