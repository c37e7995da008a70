# LTE-M uplink from a Nordic nRF9160 at 3.7 V.
# Data-sheet figures only: what the preset lte_m held before it was corrected against measurements.
# How sure: V, the vendor's own page; 2, quoted second hand; D, derived; M, from memory.
bandwidth_hz: 1.08e+6        # six resource blocks (V)
noise_figure_db: 5           # a base station's, 3GPP TR 36.942 (2)
rate_law: shannon
capacity_share: 0.4          # TR 36.942, uplink (2)
min_snr_db: -10              # TR 36.942, uplink (2)
max_rate_bps: 375.0e+3       # the category's peak (2)
max_power_w: 0.1995          # 23 dBm, data sheet (V)
circuit_w: 0.17              # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.909  # 1 / 1.10, its slope (V, D). The currents are half-duplex means: no true efficiency
sleep_w: 1.0e-5              # 2.7 uA, data sheet (V)
wake_j: 0.105                # the vendor's figure (V)
