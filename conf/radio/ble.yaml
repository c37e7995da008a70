# Bluetooth Low Energy, from a Nordic nRF54L15 at 3 V to another such board.
# A starting point: measure your own device, and run curveplan calibrate.
# Marks: P, a published measurement (docs/radios.md names them); V, the vendor; 2, second hand; D, derived;
# M, from memory; A, assumed.
bandwidth_hz: 1.0e+6         # (M)
noise_w: 3.981e-14           # -104 dBm, the best sensitivity (V), from which the thresholds are counted (D)
rates:                       # received from -104, -99, -96 and -94 dBm (V). Goodput is 65% of the physical
  - {snr_db: 0, rate_bps: 81.0e+3}   # rate, as measured at 2 Mbit/s (P, D); a phone takes about 25%
  - {snr_db: 5, rate_bps: 325.0e+3}
  - {snr_db: 8, rate_bps: 650.0e+3}
  - {snr_db: 10, rate_bps: 1.3e+6}
max_power_w: 6.31e-3         # 8 dBm, data sheet (V)
circuit_w: 0.012             # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.357  # 1 / 2.8, its slope (V, D)
sleep_w: 5.6e-6              # the least of the measurements at 3 V (P)
setup_j: 1.5e-5              # one advertising event (P); making a connection costs more
