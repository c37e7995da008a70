# NB-IoT uplink from a Nordic nRF9160 at 3.7 V, with power saving mode between connections.
# A starting point: measure your own device, and run curveplan calibrate.
# Marks: P, a published measurement (docs/radios.md names them); V, the vendor; 2, second hand; D, derived;
# M, from memory; A, assumed.
bandwidth_hz: 180.0e+3       # one resource block (V)
noise_figure_db: 5           # a base station's, 3GPP TR 36.942 (2)
rate_law: shannon
max_rate_bps: 16.0e+3        # goodput (P), where the physical peak is 62 kbit/s
capacity_share: 0.1          # TR 36.942's 0.4, times 16 / 62 (D)
min_snr_db: -24.7            # repetitions reach a coupling loss of 164 dB (2, D)
max_power_w: 23 dBm          # data sheet (V)
power_target_dbm: -92        # the network asks for full power below an RSRP of -100 dBm (P, D)
sent_dbm: 15                 # the reference signal that RSRP measures (A)
circuit_w: 0.05              # a mean over sending and waiting, tuned to the energy per byte (P)
amplifier_efficiency: 0.95   # the data sheet's slope of 4.1, on air for 16 / 62 of the time (D)
sleep_w: 1.0e-5              # 2.7 uA, data sheet (V)
setup_j: 0.12                # with setup_bytes, 0.13 J in good coverage (P)
setup_bytes: 200             # signalling, which costs more in poor coverage (A)
tail_s: 20.48                # the operator's inactivity timer (P)
tail_w: 0.0049               # 0.10 J for that tail (P)
