# The bare LoRa physical layer in the EU868 band, from a Semtech SX1276 at 3.3 V. It has no headers or receive
# windows: for LoRaWAN, use lorawan_eu868 or lorawan_us915.
# A starting point: measure your own device, and override what differs.
# How sure: V, the vendor's own page; 2, quoted second hand; D, derived; M, from memory.
bandwidth_hz: 125.0e+3       # data sheet (2)
noise_figure_db: 6           # what Semtech's sensitivities assume (M)
rates:                       # SF12 to SF7: thresholds from the data sheet (V), rates at coding rate 4/5 (D)
  - {snr_db: -20, rate_bps: 293}
  - {snr_db: -17.5, rate_bps: 537}
  - {snr_db: -15, rate_bps: 977}
  - {snr_db: -12.5, rate_bps: 1758}
  - {snr_db: -10, rate_bps: 3125}
  - {snr_db: -7.5, rate_bps: 5469}
max_power_w: 0.0251          # 14 dBm (2)
duty_cycle: 0.01             # EU868 (2)
circuit_w: 0.056             # a straight line through the data sheet's currents (2, D)
amplifier_efficiency: 0.5    # 1 / 2.0, its slope (2, D)
sleep_w: 6.6e-7              # 0.2 uA, data sheet (2)
