# A robot that scans as it drives in and out of Wi-Fi's reach, with 60 J for its radio.
# An example: only the radio's figures are real.
max_energy_j: 60 J
arrivals: {times_s: [1 h], total_bits: [200 MB]}
link:
  radio: wifi
  gain:
    until_s: [10 min, 25 min, 35 min, 50 min, 1 h]
    values: [-100 dB, 0, -85 dB, 0, -95 dB]
tasks:
  - {name: cifar10, deadline_s: 30 min, bits_per_sample: 24584, stored_samples: 400, weight: 1}
  - {name: modelnet40, deadline_s: 1 h, bits_per_sample: 192008, stored_samples: 100, weight: 1}
