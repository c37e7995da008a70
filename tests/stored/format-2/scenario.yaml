energy_weight: 1e-3
max_energy_j: 5 J
link: {radio: lte_m}
sensors:
  - name: near
    link: {gain: {until_s: [20, 30, 120], values: [1.0e-13, 0, 4.0e-13]}}
    budget_bits: 5 kB
  - {name: far, link: {path_loss_db: 140}, tasks: [digits]}
tasks:
  - {name: digits, deadline_s: 1 min, weight: 1, stored_samples: 10}
  - {name: digit_value, deadline_s: 2 min, weight: 0.01, stored_samples: 100}
