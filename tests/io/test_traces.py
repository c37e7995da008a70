import gzip
import json
import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from curveplan import InputError
from curveplan.io.documents import read_yaml
from curveplan.io.trace_file import read_trace
from curveplan.io.trace_formats import LIMITS

SETTINGS = {"time": "time", "level": "rssi", "sent_dbm": 10}
OFFSETS_S, LEVELS = [0, 1, 3, 4], [-80, -90, -70, -60]
GAINS = [1e-9, 1e-10, 1e-8, 1e-7]
START = datetime(2024, 1, 31, 23, 59, 58, tzinfo=UTC)


@pytest.fixture
def read(saved):
    def read(rows, last_deadline_s=0, header="time,rssi\n", **settings):
        path = saved(header + "".join(",".join(map(str, row)) + "\n" for row in rows), "drive.csv")
        return read_trace({"file": path.name, **SETTINGS, **settings}, path.parent, last_deadline_s)

    return read


@pytest.fixture
def remedy(saved):
    """The setting that a message offers, as a scenario file would give it."""
    return lambda message, key: read_yaml(
        saved(re.search(rf"{key}: (\[.*?\]|\{{.*?\}}|0\.1 dBm|\d+)", str(message))[0], "r.yaml")
    )


@pytest.mark.parametrize(
    "spell",
    [
        *(
            lambda when, style=style: when.strftime(style)
            for style in (
                *("%Y-%m-%dT%H:%M:%S.%fZ", "%Y-%m-%d %H:%M:%S%z", "%Y.%m.%d_%H.%M.%S", "%Y%m%d_%H%M%S"),
                *("%Y%m%d%H%M%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%d.%m.%Y %H:%M:%S"),
                *("%d-%b-%Y %H:%M:%S", "%a %b %d %H:%M:%S UTC %Y", "%H:%M:%S", "%Y-%m-%d-%H-%M-%S"),
            )
        ),
        *(lambda when, unit=unit: int(when.timestamp()) * unit for unit in (1, 10**3, 10**6, 10**9)),
        lambda when: when.timestamp() / 86400 + 25569,
        lambda when: (when + timedelta(hours=when.second % 2)).strftime(f"%F %T+0{when.second % 2}:00"),
    ],
)
def test_times_in_any_spelling_across_a_months_end(read, spell):
    trace = read(zip((spell(START + timedelta(seconds=s)) for s in OFFSETS_S), LEVELS, strict=True))
    assert trace.until_s.tolist() == [1, 3, 4, 5]
    assert trace.gains == pytest.approx(GAINS, rel=1e-12, abs=0)


def test_the_unit_of_time_comes_from_the_name_or_the_setting(read):
    rows = [(0, -80), (500, -90)]
    assert read(rows, header="elapsedMs,rssi\n", time="elapsedMs").until_s.tolist() == [0.5, 1]
    assert read(rows, time_unit="ms").until_s.tolist() == [0.5, 1]


def test_no_header_no_lost_row(read):
    trace = read(
        [(s, "x", level, "") for s, level in zip(OFFSETS_S, LEVELS, strict=True)], header="", time=1, level=3
    )
    assert trace.gains == pytest.approx(GAINS, rel=1e-12, abs=0)


def test_other_separators_encodings_and_workbooks(saved, tmp_path):
    frame = pd.DataFrame(
        {
            "Zeit": [START.replace(tzinfo=None) + timedelta(seconds=s) for s in OFFSETS_S],
            "Stärke": np.add(LEVELS, 0.5),
        }
    )
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.to_csv(tmp_path / "b.csv", sep=";", decimal=",", encoding="cp1252")
    for name in ("a.xlsx", "b.csv"):
        trace = read_trace(
            {"file": name, "time": "zeit", "level": "Stärke", "sent_dbm": "10.5 dBm"}, tmp_path
        )
        assert trace.until_s.tolist() == [1, 3, 4, 5]
        assert trace.gains == pytest.approx(GAINS, rel=1e-12, abs=0)


def test_repeated_times_share_their_step_and_equal_levels_merge(read):
    trace = read([(7, -80), (7, -90), (8, -70), (9, -70), (10, -60)])
    assert trace.until_s.tolist() == [0.5, 1, 3, 4]


def test_the_newest_may_come_first_and_jitter_is_sorted(read):
    rows = [(second, -50 - second) for second in range(9)]
    for order in (rows[::-1], [rows[0], rows[2], rows[1], *rows[3:]]):
        assert read(order).gains.tolist() == read(rows).gains.tolist()


@pytest.mark.parametrize(("mark", "missing"), [("", []), ("-", []), (0, []), (-200, []), ("-100.00", [-100])])
def test_marks_for_no_signal(read, mark, missing):
    trace = read([(0, -80), (1, mark), (2, -60)], missing=missing)
    assert trace.gains[1] == 0
    assert re.match(r"Read 3 rows over 2\.0 s .* 1 outage; median level -70\.0 dBm", trace.notes[0])


@pytest.mark.parametrize("level", [42, 5, -999, "lost"])
def test_an_impossible_level_names_its_row_and_the_remedy_works(read, remedy, level):
    rows = [(0, -80), (1, level), (2, -60), (3, -60)]
    with pytest.raises(InputError, match=rf"drive\.csv, line 3: the level '{level}' is") as refusal:
        read(rows)
    assert read(rows, **remedy(refusal.value, "missing")).gains[1] == 0


@pytest.mark.parametrize("lag_s", [0, 0.3])
def test_interleaved_links_are_refused_and_the_remedy_works(read, remedy, lag_s):
    rows = [row for s in range(9) for row in ((s, -80, "a"), (s + lag_s, -60, "b"))]
    with pytest.raises(InputError, match="several links, told apart by 'from'") as refusal:
        read(rows, header="time,rssi,from\n")
    trace = read(rows, header="time,rssi,from\n", **remedy(refusal.value, "where"))
    assert (trace.until_s.tolist(), trace.gains.tolist()) == ([9], [pytest.approx(1e-9, rel=1e-12, abs=0)])


def test_a_long_gap_is_pointed_out_and_can_be_an_outage(read, remedy):
    rows = [(0, -80), (1, -90), (2, -80), (100, -70), (101, -60)]
    (_, note) = read(rows).notes
    trace = read(rows, **remedy(note, "hold_s"))
    assert trace.until_s.tolist() == [1, 2, 12, 100, 101, 102] and trace.gains[3] == 0


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (
            [(0, -80), (200, -80)],
            {"last_deadline_s": 401},
            "spans 200 s, and the last deadline is at 401 s.* 400 s",
        ),
        ([(s % 30, -80) for s in range(60)], {}, "line 32: the time goes back by 29 s"),
        ([("noon", -80), ("later", -80)], {}, "line 2: 'noon' is not a time"),
        ([(0, 80), (1, 85)], {}, "line 2: .* received power in dBm"),
        ([(0, ""), (1, "")], {}, "no signal in any row"),
        ([(0, -80)], {}, "only one time"),
        ([], {}, "no readings"),
        ([(0, -80)], {"level": "RSRP"}, "no column 'RSRP', which level names; choose from 'time', 'rssi'"),
        ([(0, -80)], {"where": {"time": 5}}, "no row has '5' under 'time'; choose from '0'"),
        ([(0, -80)], {"mising": [0]}, "did you mean 'missing'"),
        ([(0, -80)], {"sent_dbm": None}, "sent_dbm is missing"),
    ],
)
def test_what_cannot_be_read_is_named(read, rows, settings, message):
    with pytest.raises(InputError, match=message):
        read(rows, **settings)


@pytest.mark.parametrize(
    ("settings", "account"),
    [
        (
            {"file": "dortmund.txt", "time": 1, "level": 10},
            r"775 rows over 774 s .* 25 outages; median level -84\.0",
        ),
        ({"file": "cork.csv", "time": "Timestamp", "level": "RSRP"}, r"over 1,102 s .* median level -103\.0"),
        (
            {
                "file": "porto.csv",
                "time": "systime",
                "level": "rssiMean",
                "where": {"senderId": "ap2"},
                "missing": [-100],
            },
            r"3,905 rows .* 971 outages; median level -60\.0",
        ),
        ({"file": "beacon.mbd", "time": 1, "level": 4}, r"281 rows over 149 s .* median level -74\.0"),
    ],
)
def test_published_traces_as_their_authors_saved_them(shared, settings, account):
    assert re.search(
        account, read_trace({**settings, "sent_dbm": 15}, shared / "radios" / "as_saved").notes[0]
    )


def signal_dbm(rssi, snr):
    """The signal's share of the total power, computed in watts."""
    return 10 * np.log10(10 ** (rssi / 10) * 10 ** (snr / 10) / (1 + 10 ** (snr / 10)))


UPLINKS = [[(-110, -12.0), (-112, 3.0)], [(-115, 0)], [(-90, 9.5), (-118, -5.0)]]  # by gateway
STRONGEST = [signal_dbm(-112, 3), signal_dbm(-115, 0), signal_dbm(-90, 9.5)]


def chirpstack(when, heard, device="a1"):
    gateways = [
        {"gatewayId": f"g{at}", "time": None, "rssi": rssi} | ({"snr": snr} if snr else {})
        for at, (rssi, snr) in enumerate(heard)
    ]
    info = {"devEui": device, "tenantName": "farm"}
    return {"time": when.isoformat(), "deviceInfo": info, "object": {"rssi": 1}, "rxInfo": gateways}


def helium(when, heard):
    ms = int(when.timestamp() * 1000)
    return {"hotspots": [{"reported_at": ms + at, "rssi": r, "snr": s} for at, (r, s) in enumerate(heard)]}


def thingpark(when, heard):
    gateways = [{"LrrRSSI": f"{rssi:f}", "LrrSNR": f"{snr:f}"} for rssi, snr in heard]
    return {"DevEUI_uplink": {"Time": when.isoformat(), **gateways[0], "Lrrs": {"Lrr": gateways}}}


@pytest.mark.parametrize(
    "layout",
    [
        lambda records: "".join(json.dumps(each) + "\n" for each in [{"join": 1}, *records]) + '{"cut',
        lambda records: "".join(f"application/1/event/up {json.dumps(each)}\n" for each in records),
        lambda records: json.dumps(records[::-1], indent=2).encode("utf-16"),
        lambda records: "// export\n" + json.dumps(records, indent=2),
        lambda records: gzip.compress(json.dumps({"totalCount": 3, "result": records}).encode()),
    ],
)
@pytest.mark.parametrize(
    ("server", "time", "level"),
    [
        (chirpstack, "time", "rssi"),
        (chirpstack, "time", "rxInfo.rssi"),
        (helium, "reported_at", "rssi"),
        (thingpark, "Time", "LrrRSSI"),
    ],
)
def test_a_network_servers_json_gives_the_strongest_gateways_signal(saved, layout, server, time, level):
    path = saved(layout([server(START + timedelta(minutes=at), heard) for at, heard in enumerate(UPLINKS)]))
    trace = read_trace({"file": path, "time": time, "level": level, "sent_dbm": 14}, path.parent)
    assert trace.until_s.tolist() == [60, 120, 180]
    assert 10 * np.log10(trace.gains) + 14 == pytest.approx(STRONGEST)


def test_several_devices_in_json_are_refused_and_the_remedy_works(saved, remedy):
    records = [
        chirpstack(START + timedelta(minutes=at), [(-100 - at, 30)], "b2" if at == 1 else "a1")
        for at in range(4)
    ]
    settings = {"file": (path := saved(json.dumps(records))), "time": "time", "level": "rssi", "sent_dbm": 0}
    with pytest.raises(InputError, match=r"told apart by 'deviceInfo\.devEui'") as refusal:
        read_trace(settings, path.parent)
    trace = read_trace(settings | remedy(refusal.value, "where"), path.parent)
    assert 10 * np.log10(trace.gains) == pytest.approx([-100, -102, -103])


def test_a_table_with_a_row_for_each_gateway_is_corrected_unless_told_not_to(read):
    rows = [(60 * at, *each, f"g{n}") for at, heard in enumerate(UPLINKS) for n, each in enumerate(heard)]
    header = "time,rssi,loRaSNR,gateway_id\n"
    assert 10 * np.log10(read(rows, header=header).gains) + 10 == pytest.approx(STRONGEST)
    plain = read(rows, header=header, snr="none", where={"gateway_id": "g0"})
    assert 10 * np.log10(plain.gains) + 10 == pytest.approx([-110, -115, -90])


@pytest.mark.parametrize(
    ("values", "levels"),
    [
        ([12, 99, 31, 0], [-89, -np.inf, -51, -113]),
        ([35, 255, 97, 0], [-106, -np.inf, -44, -141]),
        ([-1043, -32768, -997, -1200], [-104.3, -np.inf, -99.7, -120]),
    ],
)
def test_levels_in_another_unit_are_refused_and_the_remedy_works(read, values, levels):
    with pytest.raises(InputError, match="do not look like received power") as refusal:
        read(enumerate(values), sent_dbm=43)
    unit = re.search(r"level_unit: (.*?)\. ", str(refusal.value))[1]
    assert read(enumerate(values), sent_dbm=0, level_unit=unit).gains == pytest.approx(
        10 ** (np.array(levels) / 10), rel=1e-12, abs=0
    )


@pytest.mark.parametrize("cell", ['{"rssi": 1}', "+CSQ: 12"])
def test_a_table_stays_a_table_whatever_its_other_cells_hold(read, cell):
    trace = read([(0, -80, cell), (1, -90, cell)], header="time,rssi,raw\n")
    assert trace.gains == pytest.approx(GAINS[:2], rel=1e-12, abs=0)


def test_a_gzip_file_is_refused_if_it_is_damaged_or_unpacks_past_the_limit(saved, monkeypatch):
    packed = gzip.compress(b"time,rssi\n" + b"0,-80\n" * 2**18)
    with pytest.raises(InputError, match="damaged or incomplete gzip"):
        read_trace({"file": (path := saved(packed[:-20])), **SETTINGS}, path.parent)
    monkeypatch.setattr("curveplan.io.trace_formats.LIMITS", LIMITS._replace(bytes=2**20))
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read_trace({"file": (path := saved(packed)), **SETTINGS}, path.parent)


@pytest.mark.parametrize(
    ("file", "time", "level", "advice", "account"),
    [
        ("lorawan_uplinks.csv", "time", "rssi", None, r"31 rows over 18,00[01] s .* 0 outages.* -123\.3 "),
        ("gnettrack.txt", "Timestamp", "Level", "missing", r"45 rows over 44\.0 s .* 11 outages.* -94\.0 "),
        ("wifi.csv.gz", "systime", "rssiMean", None, r"40 rows over 39\.0 s .* -65\.7 "),
        ("things_stack.ndjson", "received_at", "rssi", None, r"24 rows over 20,700 s .* -111\.3 "),
        ("daily.csv", "timestamp", "rssi", None, r"21 rows over 1,728,000 s .* -88\.0 "),
        ("nuestats_tenths.csv", "time", "Signal power", "level_unit", r"30 rows .* 2 outages.* -104\.[12] "),
        ("at_cesq.log", 1, 6, None, r"20 rows over 570 s .* 2 outages.* -105\.0 "),
        ("at_csq.csv", "time", "csq", None, r"25 rows over 480 s .* 2 outages.* -87\.0 "),
    ],
)
def test_loggers_files_are_read_at_once_or_after_one_remedy(
    shared, remedy, file, time, level, advice, account
):
    settings, folder = (
        {"file": file, "time": time, "level": level, "sent_dbm": 15},
        shared / "radios" / "logs",
    )
    if advice:
        with pytest.raises(InputError) as refusal:
            read_trace(settings, folder)
        settings |= remedy(refusal.value, advice)
    assert re.search(account, read_trace(settings, folder).notes[0])


def test_damaged_json_gives_a_channel_or_a_message(saved, mutations):
    records = [chirpstack(START + timedelta(minutes=at), heard) for at, heard in enumerate(UPLINKS)]
    outcomes = set()
    for content in mutations("\n".join(map(json.dumps, records)).encode(), 300):
        try:
            outcomes.add(
                read_trace({"file": (path := saved(content)), **SETTINGS}, path.parent).gains.max() < 1
            )
        except InputError as error:
            outcomes.add(path.name in str(error) and "refused")
    assert outcomes == {True, "refused"}


def test_damaged_traces_give_a_sound_channel_or_a_message(saved, mutations):
    rows = "".join(f"31/01/2024 23:59:{50 + second // 2},-{80 + second},a\n" for second in range(8))
    outcomes = set()
    for content in mutations(f"time,rssi,node\n{rows}".encode(), 300):
        path = saved(content)
        try:
            until_s, gains, _ = read_trace({"file": path, **SETTINGS}, path.parent)
        except InputError as error:
            outcomes.add(path.name in str(error) and "refused")
        else:
            outcomes.add(
                (np.diff(until_s, prepend=0) > 0).all() and ((gains >= 0) & (gains <= 1)).all() and "read"
            )
    assert outcomes == {"read", "refused"}
