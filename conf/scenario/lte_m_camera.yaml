# A camera on LTE-M with a data plan and a battery, for a month. An example: only the radio's figures are real.
budget_bits: 20 MB
max_energy_j: 0.1 Wh
link: {radio: lte_m, path_loss_db: 130}
tasks:
  - {name: mnist, deadline_s: 7 days, bits_per_sample: 6276, stored_samples: 100, weight: 1}
  - {name: fashion_mnist, deadline_s: 14 days, bits_per_sample: 6276, stored_samples: 100, weight: 1}
  - {name: cifar10, deadline_s: 30 days, bits_per_sample: 24584, stored_samples: 400, weight: 1}
