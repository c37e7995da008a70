# Three cameras take turns on one NB-IoT carrier, each with its own path loss, battery and tasks.
# An example: only the radio's figures are real.
max_energy_j: 150 J
link: {radio: nb_iot}
sensors:
  - {name: gate, link: {path_loss_db: 120}, tasks: [mnist, fashion_mnist], budget_bits: 2 MB}
  - {name: yard, link: {path_loss_db: 138}}
  - {name: cellar, link: {path_loss_db: 145}, tasks: [cifar10], max_energy_j: 600 J}
tasks:
  - {name: mnist, deadline_s: 10 min, bits_per_sample: 6276, stored_samples: 100, weight: 1}
  - {name: fashion_mnist, deadline_s: 15 min, bits_per_sample: 6276, stored_samples: 100, weight: 1}
  - {name: cifar10, deadline_s: 20 min, bits_per_sample: 24584, stored_samples: 400, weight: 1}
