"""Read the parts of a scenario's links that are in other files: `radio: NAME` and `gain: {file: ...}`."""

import logging
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Fault, InputError
from ..resources import package_folder
from ..scenario.link import LAW_KEYS
from ..scenario.link_keys import overlaid
from ..scenario.tasks import TASK_NUMBERS
from ..schema import Choice
from .documents import read_yaml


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
    shared = _with_preset(given, "link")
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
                    whole = _with_preset(overlaid(_stated(given), own), field)
                    differing = {key: value for key, value in whole.items() if key not in given or key in own}
                    own = dict.fromkeys(shared.keys() - whole.keys()) | differing
                sensors[index] = {**sensor, "link": own}
    return document


def _stated(link: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in link.items() if value is not None}


def _with_preset(link: Mapping[str, Any], field: str) -> dict[str, Any]:
    own = {key: value for key, value in link.items() if key != "radio"}
    if link.get("radio") is None:
        return own
    preset = _preset(Choice(radio_names()).check(link["radio"], f"{field}.radio"))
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
