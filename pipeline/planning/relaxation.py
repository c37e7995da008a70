"""What either solver tells the choice of codec about one real-valued solve."""

from typing import NamedTuple

from .model.fields import Floats


class Relaxation(NamedTuple):
    """The link, priced: whatever the tasks' curves, sizes and bounds, every plan that it can carry has

        energy_weight * energy >= rest + sum(bit_prices * bits)

    So no objective is below `rest + sum(min(weight * error + bit_price * bits))`, each task minimised
    alone. For the tasks that were solved, that bound is `objective`, to the solver's precision.
    """

    objective: float
    rest: float
    bit_prices: Floats  # in the scenario's order of tasks
