# LTE-M uplink from a Nordic nRF9160 at 3.7 V, with power saving mode between connections.
# A starting point: measure your own device, and run curveplan calibrate.
# Marks: P, a published measurement (docs/radios.md names them); V, the vendor; 2, second hand; D, derived;
# M, from memory; A, assumed.
bandwidth_hz: 1.08e+6        # six resource blocks (V)
noise_figure_db: 5           # a base station's, 3GPP TR 36.942 (2)
rate_law: shannon
max_rate_bps: 270.0e+3       # goodput: 276 kbit/s on a live network, less IP headers (P, D). MQTT gave 34 kbit/s
capacity_share: 0.29         # TR 36.942's 0.4, times 270 over the physical peak of 375 (D)
min_snr_db: -24.5            # repetitions reach a coupling loss of 156 dB (2, D)
max_power_w: 23 dBm          # data sheet (V)
power_target_dbm: -98        # the network asks for 22 dBm at a path loss of 120 dB (P)
sent_dbm: 15                 # the reference signal that RSRP measures (A)
circuit_w: 0.17              # a straight line through the data sheet's currents (V, D)
amplifier_efficiency: 0.909  # 1 / 1.10, its slope (V, D). The currents are half-duplex means
sleep_w: 1.0e-5              # 2.7 uA, data sheet (V)
setup_j: 0.14                # (P)
setup_bytes: 200             # signalling, which costs more in poor coverage (A)
tail_s: 10.24                # the operator's inactivity timer (P)
tail_w: 0.036                # 0.37 J for that tail (P)
