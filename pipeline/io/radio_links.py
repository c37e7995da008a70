"""Read the parts of a scenario's links that are in other files: `radio: NAME` and `gain: {file: ...}`."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Fault, InputError
from ..resources import package_folder
from ..scenario.link import LAW_KEYS, Link
from ..scenario.link_keys import LinkKeys, overlaid
from ..scenario.link_keys import read_link as link_from_keys
from ..scenario.tasks import TASK_NUMBERS
from ..schema import Choice
from .documents import read_yaml

_FILE_SUFFIXES = (".yaml", ".yml", ".json")


@cache
def radio_names() -> tuple[str, ...]:
    return tuple(sorted(file.stem for file in (package_folder("conf") / "radio").glob("*.yaml")))


@cache
def _preset(name: str) -> Mapping[str, Any]:
    keys: Mapping[str, Any] = read_yaml(package_folder("conf") / "radio" / f"{name}.yaml")
    return keys


def with_links_read(document: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return `document` with presets and traces written out. `Scenario` reports any malformed value."""
    document = dict(document)
    link = document.get("link")
    given = _with_trace(link, "link", document, folder) if isinstance(link, Mapping) else {}
    shared = _with_preset(given, "link", folder)
    if given.get("radio") == "lora":
        logging.getLogger(__name__).info(
            "radio: lora is the bare physical layer. For LoRaWAN, whose headers and receive windows cost "
            "airtime and energy, use lorawan_eu868 or lorawan_us915."
        )
    if given:
        document["link"] = shared
    if isinstance(document.get("sensors"), list | tuple):
        document["sensors"] = sensors = list(document["sensors"])
        for index, sensor in enumerate(sensors):
            if isinstance(sensor, Mapping) and isinstance(sensor.get("link"), Mapping):
                field = f"sensors[{index}].link"
                own = _with_trace(sensor["link"], field, document, folder)
                if "radio" in own:
                    # Its preset takes the place of the scenario's, under the keys that either link gives.
                    whole = _with_preset(overlaid(_stated(given), own), field, folder)
                    differing = {key: value for key, value in whole.items() if key not in given or key in own}
                    own = dict.fromkeys(shared.keys() - whole.keys()) | differing
                sensors[index] = {**sensor, "link": own}
    return document


def _stated(link: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in link.items() if value is not None}


def read_link(keys: Mapping[str, Any], folder: Path = Path()) -> Link:
    """Build one link from the keys of a scenario's link, which may name a preset."""
    return link_from_keys(LinkKeys.read(_with_preset(keys, "link", folder), "link").stated(), "link")


def _radio(name: object, field: str, folder: Path | None) -> Mapping[str, Any]:
    """Return the keys of a preset, or of a file such as `calibrate` writes, which may start from a preset."""
    if folder is None or not (isinstance(name, str | Path) and Path(name).suffix.lower() in _FILE_SUFFIXES):
        return _preset(Choice(radio_names()).check(name, field))
    path = folder / Path(name).expanduser()
    try:
        keys = read_yaml(path)
        if not isinstance(keys, Mapping):
            raise InputError(f"{path} must hold the keys of a link, as `curveplan calibrate` writes them")
    except InputError as error:
        raise InputError(f"{field}: {error}") from None
    try:
        keys = _with_preset(keys, "link", None)
        LinkKeys.read(keys, "link")
    except InputError as error:
        raise InputError(f"{field}: {path}: {str(error).removeprefix('link.')}") from None
    return keys


def _with_preset(link: Mapping[str, Any], field: str, folder: Path | None) -> dict[str, Any]:
    own = {key: value for key, value in link.items() if key != "radio"}
    if link.get("radio") is None:
        return own
    preset = _radio(link["radio"], f"{field}.radio", folder)
    if own.get("rates") is not None:
        preset = {key: value for key, value in preset.items() if key not in LAW_KEYS}
    return own | overlaid(preset, _stated(own))


def _with_trace(
    link: Mapping[str, Any],
    field: str,
    document: Mapping[str, Any],
    folder: Path,
) -> Mapping[str, Any]:
    gain = link.get("gain")
    if not isinstance(gain, Mapping) or not gain.keys() & {"file", "time", "level", "sent_dbm"}:
        return link
    from .trace_file import read_trace

    last_deadline_s = _last_deadline_s(document)
    try:
        until_s, gains, notes = read_trace(gain, folder, last_deadline_s)
    except InputError as error:
        raise InputError(f"{field}.gain: {str(error).removeprefix('gain.').removeprefix('gain ')}") from None
    for line in notes:
        logging.getLogger(__name__).info(line)
    # A saved plan holds the gains themselves, so that it outlives the file; it needs none past the end.
    needed = int(np.searchsorted(until_s, last_deadline_s)) + 1
    return {**link, "gain": {"until_s": until_s[:needed], "values": gains[:needed]}}


def _last_deadline_s(document: Mapping[str, Any]) -> float:
    try:
        return float(
            TASK_NUMBERS["deadline_s"].convert([row["deadline_s"] for row in document["tasks"]]).max()
        )
    except (Fault, KeyError, TypeError):
        return 0.0
