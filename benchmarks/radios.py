"""The presets' predicted energy against published measurements, as the table in docs/radios.md.

    python benchmarks/radios.py energy.csv

The file has a row for each measured message; docs/contributing.md says where such reference data are kept.
Each payload is planned as one sample with `evaluate`, without sleep. The scenario states what the row says
of its conditions. Without a level, the path loss is 110 dB (140 dB at coverage level 2), or 70 dB for Wi-Fi
and BLE.
"""

import csv
import re
import statistics
import sys
from pathlib import Path

from curveplan import Scenario, evaluate
from curveplan.io.radio_links import read_link

# The rows whose sources gave the presets' figures.
TUNED = re.compile(r"nrf9160_(coap|mqtt)|wifi_esp32_(mqtt|http)|advert_nrf54l15|efm32_sf")
# A scenario has no key for a modem that is switched off, for ESP-NOW, or for a program's own pauses.
INEXPRESSIBLE = re.compile(r"_off_|espnow|esp32c5")


def link_of(row):
    radio, setting = row["radio"].replace("lorawan", "lorawan_eu868"), row["setting"]
    link = {"radio": radio, "sleep_w": 0}
    if row["level_dbm"]:
        link["level_dbm"] = float(row["level_dbm"])
    else:
        link["path_loss_db"] = (
            70 if radio in ("wifi", "ble") else 140 if row["coverage_level"] == "2" else 110
        )
    if row["spreading_factor"]:
        rates = read_link(link).rates
        (k,) = (rates.spreading_factor == int(row["spreading_factor"])).nonzero()[0]
        link["rates"] = [{key: column[k] for key, column in vars(rates).items()}]
        row = row | {"tx_dbm": row["tx_dbm"] or "14"}
    if row["tx_dbm"] and not row["level_dbm"]:
        link["min_power_w"] = link["max_power_w"] = f"{row['tx_dbm']} dBm"
    if "release assistance" in setting and "no release" not in setting:
        link["release_assistance"] = True
    if timer := re.search(r"inactivity timer ([\d.]+) s", setting):
        link["tail_s"] = float(timer[1])
    if "DHCP" in setting:
        link["setup_j"] = 1.02
    return link


def predicted_j(row):
    task = {"name": "message", "deadline_s": "1 day", "weight": 1, "a": 1, "b": 0.5}
    task["bits_per_sample"] = 8 * int(row["payload_bytes"])
    return evaluate(Scenario.from_dict({"link": link_of(row), "tasks": [task]}), {"message": 1}).energy_j


def compared(path):
    """Each row, with its prediction and that prediction's relative error."""
    rows = list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))
    for row in rows:
        row["predicted_j"] = predicted_j(row)
        row["error"] = row["predicted_j"] / float(row["energy_j"]) - 1
    return rows


def own_devices(rows):
    """The nRF9160 and ESP32 rows whose conditions a scenario can express."""
    return [
        row
        for row in rows
        if re.search("nRF9160|ESP32", row["device"]) and not INEXPRESSIBLE.search(row["id"])
    ]


def median_error(rows):
    return statistics.median(abs(row["error"]) for row in rows)


if __name__ == "__main__":
    rows = compared(sys.argv[1])
    own = own_devices(rows)
    print("| Rows | Count | Median error | Within 20% | Within a factor of two |\n|---|--:|--:|--:|--:|")
    for name, part in {
        "nRF9160 and ESP32, where a scenario can express the conditions": own,
        "Those of them not used for tuning": [row for row in own if not TUNED.search(row["id"])],
        "All": rows,
    }.items():
        near, double = sum(abs(r["error"]) <= 0.2 for r in part), sum(-0.5 <= r["error"] <= 1 for r in part)
        print(f"| {name} | {len(part)} | {median_error(part):.0%} | {near} | {double} |")
    print("\n| Measurement | Bytes | Published (mJ) | Predicted (mJ) | Error | |\n|---|--:|--:|--:|--:|---|")
    for row in rows:
        mark = (
            "tuned" if TUNED.search(row["id"]) else "inexpressible" if INEXPRESSIBLE.search(row["id"]) else ""
        )
        figures = (f"{float(f'{1e3 * float(row[key]):.3g}'):,g}" for key in ("energy_j", "predicted_j"))
        size, published, predicted = int(row["payload_bytes"]), *figures
        print(f"| `{row['id']}` | {size:,} | {published} | {predicted} | {row['error']:+.0%} | {mark} |")
