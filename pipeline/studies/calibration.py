"""Calibration of a radio preset against the energies that a power meter measured."""

from __future__ import annotations

import logging
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.progress import Progress
from ..display import Printable
from ..errors import InputError
from ..scenario.link import Link
from ..scenario.values import Floats, Indices, Mask
from ..schema import Choice

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from rich.console import RenderableType

    from ..io.meter_file import Meter

_FEWEST_MESSAGES, _FEWEST_GROUPS, _FOLDS = 5, 3, 5
_LEVEL_BIN_DB = 5.0  # messages of one run and size within such a band are averaged
_FULL_WEIGHT = 10  # an average of this many messages has full weight
_ROBUST_SCALE = 0.1  # relative errors beyond this count linearly, and not by their square
# Moving a key by a factor of e from the preset costs as much as the table's scatter, within these limits.
_LEAST_PRIOR, _MOST_PRIOR = 0.001, 0.03
_DURATION_WEIGHT = 0.5  # of a relative error in time, against one in energy
_CELLULAR_LEVEL_DBM = -90.0  # assumed where a table has no levels
_POOR_ERROR = 0.15
_MOST_VALUES = 6  # a column with more distinct values is not taken to describe the conditions


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Printable):
    """The result of `calibrate`. `print` shows the tables that the command does.

    Attributes
    ----------
    radio : dict
        The keys of the calibrated link, which a scenario's `link` can take as they are.
    error : float
        The cross-validated error: the median relative error of a held-out group's mean energy.
    preset_error : float
        The same error for the preset before calibration.
    grouping : str
        What a group is: a ``"run"``, a ``"condition"`` of payload and level, or a single ``"message"``.
    groups : dict of ndarray
        Each group's `messages`, and the means of its `payload_bytes`, `level_dbm` and `measured_j`, of
        `fitted_j`, and of `held_out_j`, which was predicted by a fit that left the group out.
    notes : tuple of str
        What the table could not determine.

    Examples
    --------
    >>> import pandas as pd
    >>> sizes = np.array([20, 50, 100, 150, 200])
    >>> meter = pd.DataFrame({"payload_bytes": sizes, "energy_j": 0.5 + sizes / 4000})
    >>> calibration = calibrate(meter, "lorawan_eu868")
    >>> round(calibration.radio["frame_j"], 1), calibration.to_frame().shape
    (0.5, (5, 6))
    """

    radio: dict[str, Any]
    error: float
    preset_error: float
    grouping: str
    groups: dict[str, Floats]
    notes: tuple[str, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return `groups` as a DataFrame, with the columns of calibration.csv."""
        import pandas as pd

        return pd.DataFrame(self.groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the radio, or the table of groups.

        Parameters
        ----------
        path : str or path-like
            A .yaml or .json file for the radio, which a scenario names as its `radio`, or a .csv file.

        Raises
        ------
        InputError
            If the suffix is none of those.
        """
        from ..io.meter_file import write_calibration

        write_calibration(Path(path).expanduser(), self)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot each group's held-out prediction against its measured energy.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from ..reporting.calibration import draw_calibration

        return draw_calibration(self, ax)

    def _report(self) -> RenderableType:
        from ..reporting.calibration import calibration_report

        return calibration_report(self)


def calibrate(
    meter: str | os.PathLike[str] | pd.DataFrame,
    radio: str,
    *,
    columns: Mapping[str, str | int] | None = None,
    where: Mapping[Any, Any] | None = None,
    encoding: str | None = None,
) -> Calibration:
    """Fit a radio preset to the measured energy of single messages.

    The preset's fixed cost of a message, its power draw and, on a cellular radio, its rate and signalling
    are fitted by robust nonlinear least squares on the logarithm of the mean energy. A weak prior keeps a
    key at the preset's value where the table says nothing about it. The error is found by five-fold
    cross-validation, which holds out whole runs.

    Parameters
    ----------
    meter : str, path-like or pandas.DataFrame
        A table with a row for each message: `payload_bytes`, `energy_j`, and optionally `seconds`,
        `level_dbm` and `run`.
    radio : str
        The preset to start from, such as ``"nb_iot"``.
    columns : dict, optional
        The table's own name for any of those columns, as in ``{"energy_j": "joules"}``.
    where : dict, optional
        Keep only the rows with these values, as in ``{"device": "BC95"}``.
    encoding : str, optional
        The file's text encoding. By default it is detected.

    Returns
    -------
    Calibration

    Raises
    ------
    InputError
        If the table cannot be read, or has fewer than five usable messages.

    Examples
    --------
    >>> import pandas as pd
    >>> sizes = np.array([20, 100, 200, 500, 1000])
    >>> meter = pd.DataFrame({"payload_bytes": sizes, "energy_j": 2 + sizes / 5000, "level_dbm": -95})
    >>> calibration = calibrate(meter, "nb_iot")
    >>> calibration.error < 0.03 < calibration.preset_error
    True
    """
    from ..io.meter_file import read_meter
    from ..io.radio_links import radio_names

    radio = Choice(radio_names(), list_all=True).check(radio, "radio")
    model = _Model(radio, read_meter(meter, columns or {}, where or {}, encoding))
    table, everything = model.meter, np.ones(len(model.gains), bool)
    runs = np.unique(table.run or ~everything, return_inverse=True)[1]
    bands = np.zeros(len(runs)) if table.level_dbm is None else np.round(table.level_dbm / _LEVEL_BIN_DB)
    cells = np.unique(np.column_stack([runs, table.payload_bytes, bands]), axis=0, return_inverse=True)[
        1
    ].ravel()
    candidates = {"run": runs, "condition": cells, "message": np.arange(len(runs))}
    grouping, groups = next(each for each in candidates.items() if each[1].max() + 1 >= _FEWEST_GROUPS)

    folds, held_out_j = groups % _FOLDS, np.empty(len(runs))
    progress = Progress("Calibrating", folds.max() + 2)
    for fold in range(folds.max() + 1):
        held_out_j[folds == fold] = model.predict(model.fit(cells, folds != fold))[0][folds == fold]
        progress.update()
    keys = {key: float(f"{value:.4g}") for key, value in model.fit(cells, everything).items()}
    fitted_j = model.predict(keys)[0]

    def mean(values: Floats) -> Floats:
        return np.bincount(groups, values) / np.bincount(groups)

    def error(predicted_j: Floats) -> float:
        return float(np.median(np.abs(mean(predicted_j) / mean(table.energy_j) - 1)))

    measured = {"payload_bytes": table.payload_bytes, "level_dbm": table.level_dbm}
    ranges = {key: [float(own.min()), float(own.max())] for key, own in measured.items() if own is not None}
    energies = {"measured_j": table.energy_j, "fitted_j": fitted_j, "held_out_j": held_out_j}
    means = {
        key: mean(own) if own is not None else mean(fitted_j) * np.nan
        for key, own in (measured | energies).items()
    }
    notes = model.notes + (_mixed_conditions(table, fitted_j) if error(held_out_j) > _POOR_ERROR else [])
    return Calibration(
        {"radio": radio, **keys, "calibrated": ranges},
        error(held_out_j),
        error(model.predict({})[0]),
        grouping,
        {"messages": np.bincount(groups).astype(float), **means},
        tuple(notes),
    )


class _Model:
    """The energy and duration of each measured message, as a function of the keys that are fitted."""

    def __init__(self, radio: str, meter: Meter) -> None:
        self._radio, self.notes = radio, list[str]()
        self._preset = link = self._link({})
        if meter.level_dbm is not None:
            gains = link.gain[0] * 10 ** ((meter.level_dbm - _CELLULAR_LEVEL_DBM) / 10)
        elif link.power_target_dbm is not None:
            gains = np.full(len(meter.energy_j), link.gain[0])
            self.notes.append(
                f"The table has no level_dbm, so a level of {_CELLULAR_LEVEL_DBM:g} dBm is assumed."
            )
        else:
            weakest = link.mode_table.snr.max() * link.effective_noise_w / link.max_power_w
            gains = np.full(len(meter.energy_j), weakest)
            self.notes.append("The table has no level_dbm, so the fastest rate at full power is assumed.")
        is_reached = link.modes(gains).rate_bps.max(axis=1) > 0
        if not is_reached.all():
            logging.getLogger(__name__).info(
                f"{meter.source}: {(~is_reached).sum():,} messages are skipped, "
                f"because {radio} cannot send at their level."
            )
        if is_reached.sum() < _FEWEST_MESSAGES:
            raise InputError(
                f"{meter.source} has {is_reached.sum()} usable messages; "
                f"measure at least {_FEWEST_MESSAGES}, of several sizes, or select more rows with where"
            )
        self.meter, self.gains = meter.take(is_reached), gains[is_reached]
        if not np.ptp(self.meter.payload_bytes):
            self.notes.append("All messages have one size, so the energy for each byte is not measured.")

    def _link(self, keys: Mapping[str, float]) -> Link:
        from ..io.radio_links import read_link

        return read_link({"radio": self._radio, "level_dbm": _CELLULAR_LEVEL_DBM, **keys})

    def predict(self, keys: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Return each message's energy, as `Link.message_j` gives it, and its airtime if it has no frames."""
        link, payload_bytes, seconds = self._link(keys), self.meter.payload_bytes, self.meter.seconds
        standby_j = 0.0 if seconds is None else link.standby_w * np.nan_to_num(seconds)
        if link.has_frames:
            pairs = list(zip(self.gains.tolist(), payload_bytes.tolist(), strict=True))
            links = {gain: replace(link, gain=np.array([gain])) for gain in set(self.gains.tolist())}
            energies_j = {pair: links[pair[0]].message_j(pair[1]) for pair in set(pairs)}
            return np.array([energies_j[pair] for pair in pairs]) + standby_j, 0 * payload_bytes
        rate_bps, _, draw_w = link.modes(self.gains)
        with np.errstate(divide="ignore", invalid="ignore"):
            bit_j = np.where(rate_bps > 0, draw_w / rate_bps, math.inf)
        # The wake-up includes signalling, whose cost is moved from the link's own level to the message's.
        fixed_j = self._link({**keys, "setup_bytes": 0.0}).wake_j
        setup_bytes = (link.wake_j - fixed_j) / (link.message_j(1) - link.wake_j)
        bits, cheapest = 8 * (payload_bytes + setup_bytes), (np.arange(len(bit_j)), bit_j.argmin(axis=1))
        return fixed_j + bits * bit_j[cheapest] + standby_j, bits / rate_bps[cheapest]

    def fit(self, cells: Indices, rows: Mask) -> dict[str, float]:
        """Fit the keys to the chosen rows, which are averaged within each cell."""
        from scipy.optimize import least_squares

        link, meter = self._preset, self.meter
        cells = np.unique(cells[rows], return_inverse=True)[1]
        weights = np.sqrt(np.minimum(np.bincount(cells) / _FULL_WEIGHT, 1.0))
        weights /= weights.max()
        fixed_key = "frame_j" if link.has_frames else "wake_j" if link.power_target_dbm is None else "setup_j"
        # Each key's first guess, and its least and greatest values.
        free = {
            fixed_key: (float(np.quantile(meter.energy_j[rows], 0.1)), 1e-15, 1e12),
            "circuit_w": (link.circuit_w, 2 * link.sleep_w + 1e-9, 1e3),
            "amplifier_efficiency": (link.amplifier_efficiency, 1e-3, 1.0),
        }
        is_cellular = fixed_key == "setup_j"
        if is_cellular and meter.level_dbm is not None:
            free |= {"setup_bytes": (200.0, 1.0, 1e6), "capacity_share": (link.capacity_share, 1e-4, 1.0)}
        seconds = meter.seconds[rows] if is_cellular and meter.seconds is not None else np.array([np.nan])
        if is_timed := not np.isnan(seconds).any():
            free |= {"max_rate_bps": (link.max_rate_bps, 10.0, 1e9), "waiting_s": (seconds.min(), 1e-9, 1e9)}
        guess, least, most = np.log(list(free.values())).T
        priors = np.array([0.1 if key in (fixed_key, "waiting_s") else 1.0 for key in free])

        def keys_at(logs: Floats) -> dict[str, float]:
            keys = dict(zip(free, np.exp(logs).tolist(), strict=True))
            keys.pop("waiting_s", None)
            return keys | ({"tail_s": 0.0} if is_cellular else {})  # setup_j includes the measured tail

        def misfit(predicted: Floats, measured: Floats) -> Floats:
            return np.asarray(weights * np.log(np.bincount(cells, predicted) / np.bincount(cells, measured)))

        def residuals(step: Floats, prior: float) -> Floats:
            logs = np.minimum(guess + step, most)
            energy_j, airtime_s = self.predict(keys_at(logs))
            parts = [misfit(energy_j[rows], meter.energy_j[rows]), prior * priors * step]
            if is_timed:
                parts.append(_DURATION_WEIGHT * misfit(airtime_s[rows] + math.exp(logs[-1]), seconds))
            return np.concatenate(parts)

        bounds, step, prior = (least - guess - 1e-9, most - guess + 1e-9), np.zeros(len(guess)), _LEAST_PRIOR
        for evaluations in (15, 40):  # the first fit estimates the scatter
            settings = {"loss": "soft_l1", "f_scale": _ROBUST_SCALE, "ftol": 1e-4, "max_nfev": evaluations}
            fitted = least_squares(residuals, step, bounds=bounds, args=(prior,), **settings)
            step, scatter = fitted.x, np.median(np.abs(fitted.fun[: len(weights)] / weights))
            prior = float(np.clip(scatter, _LEAST_PRIOR, _MOST_PRIOR))
        return keys_at(np.minimum(guess + step, most))


def _mixed_conditions(meter: Meter, fitted_j: Floats) -> list[str]:
    """Say that the fit is poor, and name the column whose values explain most of its errors."""
    misfit, unexplained = np.log(meter.energy_j / fitted_j), {}
    for name, cells in meter.others.items():
        values, of_row = np.unique(cells, return_inverse=True)
        if 1 < len(values) <= min(_MOST_VALUES, len(cells) / _FEWEST_MESSAGES):
            means = np.bincount(of_row, misfit) / np.bincount(of_row)
            unexplained[name] = np.var(misfit - means[of_row]) / np.var(misfit)
    note = f"The cross-validated error is above {_POOR_ERROR:.0%}, so plans on this radio are rough."
    if min(unexplained.values(), default=1.0) < 0.8:
        name = min(unexplained, key=unexplained.__getitem__)
        setting = f"+where.{name}={meter.others[name][0]}"
        note += f" The energies depend on {name!r}; fit each value alone, as in {setting}."
    return [note]
