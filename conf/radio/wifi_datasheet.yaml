# 802.11n, one stream, from an Espressif ESP32-S2 at 3.3 V.
# Data-sheet figures only: what the preset wifi held before it was corrected against measurements.
# How sure: V, the vendor's own page; 2, quoted second hand; D, derived; M, from memory.
bandwidth_hz: 20.0e+6        # data sheet (V)
noise_w: 1.259e-12           # -89 dBm, as wpa_supplicant assumes (2)
rates:                       # wpa_supplicant's thresholds (2). Physical rates, before headers
  - {snr_db: 2, rate_bps: 6.5e+6}
  - {snr_db: 5, rate_bps: 13.0e+6}
  - {snr_db: 9, rate_bps: 19.5e+6}
  - {snr_db: 11, rate_bps: 26.0e+6}
  - {snr_db: 15, rate_bps: 39.0e+6}
  - {snr_db: 18, rate_bps: 52.0e+6}
  - {snr_db: 20, rate_bps: 58.5e+6}
  - {snr_db: 25, rate_bps: 65.0e+6}
max_power_w: 0.0891          # 19.5 dBm, data sheet (V)
circuit_w: 0.558             # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.192  # 1 / 5.2, its slope (V, D)
sleep_w: 8.25e-5             # 25 uA, data sheet (V)
wake_j: 0.36                 # 0.65 s at circuit_w (D). An ESP8266 takes 0.3 to 1 s to rejoin (V)
