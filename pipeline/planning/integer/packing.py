"""Rounding that leaves few bits unused: a beam search, largest samples first.

The deadlines by which all that can arrive is taken cut the tasks into blocks, and each block is a knapsack.
A partial rounding is judged by what it has lost at the optimum's prices, and by what the tasks still to be
rounded would lose, to second order, in making up its surplus. Energy is taken to be linear in the bits.
"""

import math

import numpy as np

from ...scenario.values import Floats, Indices, Mask
from ..compiled import inner_kernel, kernel
from ..demand import falling_error
from ..single_link.capacity import first_shortfall, grant, reach
from ..single_link.duality import Proof, price_link
from ..single_link.problem import DEADLINE, SUPPLY, Problem, walls

_WIDEST_BEAM, _BEAM_WORK = 48, 2000  # roundings kept, and their number times the tasks'
_COUNTS = 4  # that are tried for a task, around its best real-valued one
_ATTEMPTS = 4  # each adds a block's end where the last rounding did not fit
_TAKEN = 1 - 1e-7  # a limit is met from this share of it, to the real-valued solver's precision
_FITS = 1e-14  # of the bits due: a smaller surplus is the rounding of their sum


def pack(problem: Problem, bits: Floats, proof: Proof) -> Floats:
    """A whole partition that fits, near the real-valued optimum `bits`. It ignores the battery."""
    prices = price_link(problem, proof.multipliers, proof.battery_price)[1]
    reach_bits, due_bits, task_epoch = reach(problem), walls(problem, bits)[0], problem.tasks["epoch"]
    is_end = (due_bits >= reach_bits * _TAKEN) & (problem.epochs["stop_task"] > problem.epochs["first_task"])
    is_end[-1], width = True, min(_BEAM_WORK // len(bits) + 1, _WIDEST_BEAM)
    for _ in range(_ATTEMPTS):
        order = np.lexsort((-problem.tasks["bits_per_sample"], (is_end.cumsum() - is_end)[task_epoch]))
        whole = _beam(problem, bits, prices, proof.multipliers, reach_bits, due_bits, is_end, order, width)
        late = first_shortfall(problem, whole)[0]
        if late < 0 or is_end[late]:
            break
        is_end[late] = True
    return grant(problem, whole, True)[0]


@inner_kernel
def _made_up(surplus_bits: float, give: float, waste_price: float) -> float:
    """The bits that tasks with this `give`, in bits for each unit of price, should make up of a surplus."""
    return max(surplus_bits, -waste_price * give)


@kernel
def _beam(
    problem: Problem,
    bits: Floats,
    prices: Floats,
    multipliers: Floats,
    reach_bits: Floats,
    due_bits: Floats,
    is_end: Mask,
    order: Indices,
    width: int,
) -> Floats:
    # Each rounding has its bits above the real-valued ones, its loss so far, and its estimated loss in all.
    kept, found, count = np.zeros((3, width)), np.empty((3, width)), 1
    parents, taken = np.empty((len(bits), width), np.int64), np.empty((len(bits), width))
    gives, first, supply_price = np.zeros(len(bits) + 1), 0, 0.0
    for m in range(len(is_end)):
        epoch = problem.epochs[m]
        supply_price += multipliers[SUPPLY, m]
        if not is_end[m]:
            continue
        # What a bit loses by going unused: the deadline's price, less the energy that is then saved.
        waste_price = multipliers[DEADLINE, m] if due_bits[m] >= reach_bits[m] * _TAKEN else 0.0
        if reach_bits[m] == epoch.available_bits:
            waste_price = min(waste_price, supply_price)
        supply_price, stop = max(supply_price - waste_price, 0.0), epoch.stop_task
        room_bits, gives[stop] = reach_bits[m] * (1 + _FITS) - due_bits[m], 0.0
        for i in range(stop - 1, first - 1, -1):
            n, task = order[i], problem.tasks[order[i]]
            gives[i] = gives[i + 1]
            if problem.least_bits[n] < bits[n] < problem.most_bits[n] and prices[n] > 0:
                held_bits = bits[n] + task.stored_samples * task.bits_per_sample
                gives[i] += held_bits / ((task.b + 1) * prices[n])

        for i in range(first, stop):
            n, task, give, filled = order[i], problem.tasks[order[i]], gives[i + 1], 0
            size, real_error = task.bits_per_sample, falling_error(task, bits[n])
            least, most = np.rint(problem.least_bits[n] / size), np.rint(problem.most_bits[n] / size)
            for parent in range(count):
                best_bits = bits[n]
                if gives[i] > 0:
                    own_share = 1 - give / gives[i]
                    best_bits -= _made_up(kept[0, parent] - room_bits, gives[i], waste_price) * own_share
                fewest = max(min(np.floor(best_bits / size), most) - (_COUNTS // 2 - 1), least)
                for samples in range(int(min(most - fewest + 1, _COUNTS))):
                    whole = (fewest + samples) * size
                    above_bits = kept[0, parent] + whole - bits[n]
                    loss = kept[1, parent] + falling_error(task, whole) - real_error
                    loss += prices[n] * (whole - bits[n])
                    made_up = _made_up(above_bits - room_bits, give, waste_price)
                    estimate = loss + waste_price * (made_up - above_bits + room_bits)
                    estimate += made_up**2 / (2 * give) if made_up else 0.0
                    if filled == width and not estimate < found[2, width - 1]:
                        continue
                    place, filled = min(filled, width - 1), min(filled + 1, width)
                    while place and estimate < found[2, place - 1]:
                        for row in range(3):
                            found[row, place] = found[row, place - 1]
                        parents[i, place], taken[i, place] = parents[i, place - 1], taken[i, place - 1]
                        place -= 1
                    found[0, place], found[2, place] = above_bits, estimate
                    found[1, place] = estimate if i == stop - 1 and estimate < math.inf else loss
                    parents[i, place], taken[i, place] = parent, whole
            kept, found, count = found, kept, filled
            while count > 1 and kept[2, count - 1] == math.inf and kept[2, 0] < math.inf:
                count -= 1
        first = stop

    partition, place = np.empty(len(bits)), 0
    for i in range(len(bits) - 1, -1, -1):
        partition[order[i]], place = taken[i, place], parents[i, place]
    return partition
