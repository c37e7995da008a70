# LoRaWAN class A in the EU868 band, unconfirmed uplinks at 125 kHz from a Semtech SX1276 at 3.3 V.
# A starting point: measure your own device, and run curveplan calibrate.
# Marks: P, a published measurement (docs/radios.md names them); V, the vendor; 2, second hand; D, derived;
# M, from memory; A, assumed.
bandwidth_hz: 125.0e+3
noise_figure_db: 6           # what Semtech's sensitivities assume (M)
margin_db: 10                # ChirpStack's default for adaptive data rate (V)
rates:                       # thresholds and payloads of Semtech's reference stack (V)
  - {spreading_factor: 12, snr_db: -20, rate_bps: 293, max_payload_bytes: 51}
  - {spreading_factor: 11, snr_db: -17.5, rate_bps: 537, max_payload_bytes: 51}
  - {spreading_factor: 10, snr_db: -15, rate_bps: 977, max_payload_bytes: 51}
  - {spreading_factor: 9, snr_db: -12.5, rate_bps: 1758, max_payload_bytes: 115}
  - {spreading_factor: 8, snr_db: -10, rate_bps: 3125, max_payload_bytes: 242}
  - {spreading_factor: 7, snr_db: -7.5, rate_bps: 5469, max_payload_bytes: 242}
header_bytes: 13             # with no MAC commands (V)
frame_gap_s: 2               # until the second receive window (V)
frame_j: 7.4e-3              # preparation 0.5 mJ, and empty windows at SF7 and SF12, 0.5 and 6.4 mJ (P)
duty_cycle: 0.01             # the sub-band of the default channels (V)
max_power_w: 14 dBm          # (2)
min_power_w: 2 dBm           # the lowest of the region's power steps (V)
power_step_db: 2             # (V)
circuit_w: 0.056             # a straight line through the data sheet's currents (2, D)
amplifier_efficiency: 0.5    # 1 / 2.0, its slope (2, D)
sleep_w: 6.6e-7              # 0.2 uA, data sheet (2)
