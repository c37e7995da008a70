# TCP over 802.11n, one stream, from an Espressif ESP32 or ESP32-S2 that sleeps deeply between bursts.
# A starting point: measure your own device, and run curveplan calibrate.
# Marks: P, a published measurement (docs/radios.md names them); V, the vendor; 2, second hand; D, derived;
# M, from memory; A, assumed.
bandwidth_hz: 20.0e+6        # data sheet (V)
noise_w: 1.259e-12           # -89 dBm, as wpa_supplicant assumes (2)
rates:                       # wpa_supplicant's thresholds (2). Goodput: 6.5 to 65 Mbit/s on air, with the
  - {snr_db: 2, rate_bps: 5.3e+6}    # fixed time per byte that gives the vendor's 20 Mbit/s at the top (V, D)
  - {snr_db: 5, rate_bps: 9.0e+6}
  - {snr_db: 9, rate_bps: 11.6e+6}
  - {snr_db: 11, rate_bps: 13.7e+6}
  - {snr_db: 15, rate_bps: 16.6e+6}
  - {snr_db: 18, rate_bps: 18.6e+6}
  - {snr_db: 20, rate_bps: 19.3e+6}
  - {snr_db: 25, rate_bps: 20.0e+6}
max_power_w: 0.0891          # 19.5 dBm, data sheet (V)
circuit_w: 0.558             # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.192  # 1 / 5.2, its slope (V, D)
sleep_w: 1.65e-5             # 5 uA in deep sleep (V)
setup_j: 0.5                 # boot and association with a static address; 1.02 J with DHCP (P)
