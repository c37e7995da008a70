# Bluetooth Low Energy, from a Nordic nRF54L15 at 3 V (M). No figures were found for sleep and waking up.
# Data-sheet figures only: what the preset ble held before it was corrected against measurements.
# How sure: V, the vendor's own page; 2, quoted second hand; D, derived; M, from memory.
bandwidth_hz: 1.0e+6         # (M)
noise_w: 3.981e-14           # -104 dBm, the best sensitivity (V), from which the thresholds are counted (D)
rates:                       # heard from -104, -99, -96 and -94 dBm, data sheet (V). Before headers
  - {snr_db: 0, rate_bps: 125.0e+3}
  - {snr_db: 5, rate_bps: 500.0e+3}
  - {snr_db: 8, rate_bps: 1.0e+6}
  - {snr_db: 10, rate_bps: 2.0e+6}
max_power_w: 6.31e-3         # 8 dBm, data sheet (V)
circuit_w: 0.012             # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.357  # 1 / 2.8, its slope (V, D)
