# A field sensor on LoRaWAN, where the legal duty cycle bounds the data, so no budget is needed.
# An example: only the radio's figures are real.
link: {radio: lorawan_eu868, path_loss_db: 130}
tasks:
  - {name: digits, deadline_s: 1 day, bits_per_sample: 324, stored_samples: 10, weight: 1}
  - {name: mnist, deadline_s: 3 days, bits_per_sample: 6276, stored_samples: 100, weight: 1}
  - {name: fashion_mnist, deadline_s: 7 days, bits_per_sample: 6276, stored_samples: 100, weight: 1}
