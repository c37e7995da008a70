"""What a solve returns, and how it can fail."""

import math
from dataclasses import dataclass
from typing import Any

from ...errors import InputError
from .fields import Floats


class InfeasibleError(InputError):
    """No plan meets the scenario's limits. The message says which collide, and by how much."""


class OutOfRangeError(InputError):
    """The plan's energy or error is too large for a floating-point number."""


class SolveError(RuntimeError):
    """The solver could not prove its plan feasible and optimal. The scenario is not at fault."""


@dataclass(frozen=True, eq=False)
class Plan:
    """The samples to send for each task, and the rates to send them at.

    `objective` is what the method minimises first: `energy_weight * energy_j + weighted_error` for
    `merged`, and `weighted_error` for `stratified`.

    `gap` is `(objective - bound) / objective`, where it is proven that no plan is below `bound`. With
    `whole_samples` the bound holds for plans in whole samples, and otherwise for all plans.

    `names`, `bits`, `samples` (those sent, without the stored ones) and `errors` follow the scenario's
    order of tasks. A task of weight 0 that ends with no samples at all has an infinite error, which is
    `None` in `to_dict`.

    `start_s`, `end_s`, `rate_bps` and `power_w` describe the segments, which run from 0 to the last
    deadline without holes.
    """

    method: str
    whole_samples: bool
    objective: float
    energy_j: float
    weighted_error: float
    gap: float
    names: tuple[str, ...]
    bits: Floats
    samples: Floats
    errors: Floats
    start_s: Floats
    end_s: Floats
    rate_bps: Floats
    power_w: Floats

    def to_dict(self) -> dict[str, Any]:
        """What `plan.json` holds."""
        tasks = zip(self.names, self.bits.tolist(), self.samples.tolist(), self.errors.tolist(), strict=True)
        columns = (self.start_s, self.end_s, self.rate_bps, self.power_w)
        return {
            "format": 1,
            "method": self.method,
            "whole_samples": self.whole_samples,
            "objective": self.objective,
            "energy_j": self.energy_j,
            "weighted_error": self.weighted_error,
            "gap": self.gap,
            "tasks": [
                {
                    "name": name,
                    "bits": bits,
                    "samples": round(samples) if self.whole_samples else samples,
                    "error": error if math.isfinite(error) else None,
                    "curve_source": "scenario",
                }
                for name, bits, samples, error in tasks
            ],
            "segments": [
                {"start_s": start_s, "end_s": end_s, "rate_bps": rate_bps, "power_w": power_w}
                for start_s, end_s, rate_bps, power_w in zip(*(c.tolist() for c in columns), strict=True)
            ],
        }


@dataclass(frozen=True, eq=False)
class Tunnel:
    """A plan between its walls, as three polylines over `time_s`. A jump repeats its instant.

    `due_bits` is the staircase of data due. `limit_bits` is the most that may have been sent: the least
    of the budget, the arrivals, and the data already used plus the buffer.
    """

    time_s: Floats
    sent_bits: Floats
    due_bits: Floats
    limit_bits: Floats
