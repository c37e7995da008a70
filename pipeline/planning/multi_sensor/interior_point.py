"""Mehrotra's predictor-corrector interior-point method for a `StandardForm`.

With multipliers y for the rows and z for `v >= 0`, the optimality conditions are

    stationarity       gradient(v) - A' y - z = 0
    feasibility        A v = rhs
    complementarity    v z = 0,  approached along  v z = mu

With H the diagonal Hessian and `d = 1 / (H + z / v)`, Newton's step for them is

    (A d A' + give) dy = (rhs - A v) - A d pull,    dv = d (A' dy + pull)
    pull = (mu - v z) / v - (gradient - A' y - z)

Two terms are nonlinear. Far from the optimum Newton's method converges slowly on them, so each has an
auxiliary variable that holds the dual estimate of its slope:

- An arc draws `share * power(rate)`, where `rate` is the mean of its two modes by their shares. It is
  replaced by its tangent at `nats`, and the arc's row says how far the mean rate is from there. That row
  yields by `give`, the inverse of the curvature, and its multiplier moves `nats`.
- A task's error falls by `slope` for each bit. The Hessian comes from `slope * bits = b * error`.

See Mehrotra, "On the implementation of a primal-dual interior point method", SIAM Journal on Optimization
2(4), 1992.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from ...scenario.values import Floats, Mask
from .cholesky import NormalEquations
from .standard_form import ABSENT, StandardForm

_MOST_STEPS = 400  # most solves take 10 to 30; one that starts 200 nats too high takes one a nat
# A step goes this share of the way to the nearest bound, so that no variable collapses at once.
_TO_BOUNDARY, _CAREFULLY_TO_BOUNDARY = 0.99, 0.9
# A step divides the slope of an error or of a power by at most this: beyond, its tangent says nothing.
_FASTEST_FALL = 10.0
# Complementarity that has grown this much shows that the problem is infeasible.
_DIVERGED = 1e30
# Stands for a joule's price where it is 0, so that an arc's curvature can be inverted.
_FREE_ENERGY = 1e-150


class Iterate(NamedTuple):
    v: Floats
    y: Floats
    vanishing: Mask  # the variables that are on their way to 0
    distance: float  # an estimate of how far the objective is from the optimum
    objective: float


class Arcs:
    """The tangents of the arcs, which it writes into the form's matrix."""

    def __init__(self, form: StandardForm) -> None:
        problem, modes, starts = form.problem, form.problem.modes, form.matrix.indptr
        self.ends = slice(modes.vertex_count, len(modes.sensor))
        self.sensor, m = modes.sensor[modes.slow_ends], modes.epoch[modes.slow_ends]
        nats_per_bps = problem.radios.nats_per_bps[self.sensor]
        self.end_nats = modes.rate_bps[self.ends].reshape(2, -1) * nats_per_bps
        self.circuit_j = problem.radios.circuit_w[self.sensor] * problem.spans_s[m]
        self.snr_j = problem.radios.snr_w[self.sensor, m] * problem.spans_s[m]
        self._values = form.matrix.data
        # In a mode's column, the arc's row comes first.
        self._arc_entries, batteries = starts[self.ends], form.rows.battery
        self._on_battery = np.tile(batteries[self.sensor] != ABSENT, 2)
        entries = np.arange(starts[self.ends.start], starts[self.ends.stop])
        self._battery_entries = entries[np.isin(form.matrix.indices[entries], batteries, kind="table")]

    def mean_nats(self, v: Floats) -> Floats:
        shares = v[self.ends].reshape(2, -1)
        on_air = np.maximum(shares.sum(axis=0), np.finfo(float).tiny)
        return np.asarray((shares * self.end_nats).sum(axis=0) / on_air)

    def linearise(self, nats: Floats, held: bool = True) -> Floats:
        """Write the tangents at `nats`, and return each end's energy. An arc not `held` moves freely."""
        snr, offsets = np.expm1(nats), self.end_nats - nats
        energy_j: Floats = (self.circuit_j + self.snr_j * (snr + (1 + snr) * offsets)).ravel()
        self._values[self._arc_entries] = offsets.ravel() if held else 0.0
        self._values[self._battery_entries] = energy_j[self._on_battery]
        return energy_j


class _NewtonSystem(NamedTuple):
    """At one point, with `equations` factorised for it."""

    matrix: csc_array
    transposed: csr_array
    equations: NormalEquations
    v: Floats
    z: Floats
    d: Floats
    primal_residual: Floats
    dual_residual: Floats

    def step(self, change_in_products: Floats) -> tuple[Floats, Floats, Floats]:
        pull = change_in_products / self.v - self.dual_residual
        dy = self.equations.solve(self.primal_residual - self.matrix @ (self.d * pull))
        dv = self.d * (self.transposed @ dy + pull)
        return dv, dy, (change_in_products - self.z * dv) / self.v


def iterates(form: StandardForm, equations: NormalEquations, careful: bool) -> Iterator[Iterate]:
    """Yield points that approach the optimum. `careful` steps are shorter, and more central."""
    problem, matrix, rhs, rows = form.problem, form.matrix, form.rhs, form.rows
    modes, arcs, transposed, weight = problem.modes, Arcs(form), matrix.T, problem.energy_weight
    free, battery_slacks = form.task_columns != ABSENT, form.battery_slacks[arcs.sensor]
    tasks, curves = form.task_columns[free], problem.tasks[free]
    scale, b, size = curves["scale"], curves["b"], curves["bits_per_sample"]
    held_bits = problem.least_bits[free] + curves["stored_samples"] * size
    constant = problem.reducible_errors(problem.least_bits)[~free].sum() + problem.tasks["fixed_error"].sum()

    v, y = form.start.copy(), np.zeros(len(rhs))
    gradient, hessian, give = np.zeros(len(v)), np.zeros(len(v)), np.zeros(len(rhs))
    gradient[modes.vertices] = weight * (problem.spans_s[modes.epoch] * modes.draw_w)[modes.vertices]
    wakes = form.wake_columns != ABSENT
    gradient[form.wake_columns[wakes]] = weight * problem.wake_j[np.nonzero(wakes)[0]]
    sent = form.sent_columns != ABSENT
    gradient[form.sent_columns[sent]] = weight * problem.sensing_j_per_bit[np.nonzero(sent)[1]]
    nats = arcs.mean_nats(v)
    for count in range(_MOST_STEPS):
        gradient[arcs.ends], gradient[tasks] = weight * arcs.linearise(nats), 0.0
        bits = v[tasks] + held_bits
        errors = scale * (bits / size) ** -b
        objective = errors.sum() + abs(gradient @ v)
        gradient[tasks] = -b * errors / bits
        if count == 0:
            first_mu = (objective or 1.0) / math.sqrt(len(v))
            z, slope = first_mu / v, -gradient[tasks]
        hessian[tasks] = (slope - b * gradient[tasks]) / bits
        joule_price = weight + np.where(battery_slacks != ABSENT, z[battery_slacks], _FREE_ENERGY)
        curvature = joule_price * arcs.snr_j * np.exp(nats)
        give[rows.arc] = v[arcs.ends].reshape(2, -1).sum(axis=0) / curvature

        primal_residual, dual_residual, products = rhs - matrix @ v, gradient - transposed @ y - z, v * z
        mu, d = products.mean(), 1 / (hessian + z / v)
        if not mu < _DIVERGED * first_mu:
            return
        equations.factorise(matrix.data, d, give)
        newton = _NewtonSystem(matrix, transposed, equations, v, z, d, primal_residual, dual_residual)

        # The predictor aims straight at the optimum. How far it gets says how much to centre the corrector.
        dv, dy, dz = newton.step(-products)
        vanishing = dv < -0.5 * v
        left = (v + _longest_step(v, dv) * dv) @ (z + _longest_step(z, dz) * dz) / products.sum()
        dv, dy, dz = newton.step(min(left, 1.0) ** (1.5 if careful else 3) * mu - products - dv * dz)
        distance = products.sum() + np.abs(dual_residual) @ v + np.abs(primal_residual) @ np.abs(y)
        # Only now, since the caller may use the matrix and its factor.
        yield Iterate(v, y, vanishing, distance, (objective + constant) or 1.0)

        reach = _CAREFULLY_TO_BOUNDARY if careful else _TO_BOUNDARY
        primal_step, dual_step = _longest_step(v, dv / reach), _longest_step(z, dz / reach)
        if careful:
            primal_step = dual_step = min(primal_step, dual_step)
        v, y, z = v + primal_step * dv, y + dual_step * dy, z + dual_step * dz
        slope_change = -gradient[tasks] - slope - hessian[tasks] * dv[tasks]
        slope = np.maximum(slope + dual_step * slope_change, slope / _FASTEST_FALL)
        # The power's slope is exponential in `nats`, so a rise is taken through its logarithm.
        rise = -y[rows.arc] / curvature
        nats += np.where(rise > 0, np.log1p(np.abs(rise)), np.maximum(rise, -math.log(_FASTEST_FALL)))
        nats, y[rows.arc] = np.clip(nats, *arcs.end_nats), 0.0


def _longest_step(values: Floats, change: Floats) -> float:
    """The largest step up to 1 that keeps `values` at or above 0."""
    return float(-1 / min((change / values).min(), -1.0))
