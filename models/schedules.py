"""Schedules: the factor on the learning rate, from the share of training done and the examples seen."""

from collections.abc import Callable

_WARM_UP = 0.15

SCHEDULES: dict[str, Callable[[float, int], float]] = {
    "constant": lambda share, examples: 1.0,
    # ResNet's: a tenth at a half, and again at three quarters.
    "step": lambda share, examples: 0.1 ** ((share >= 0.5) + (share >= 0.75)),
    # PointNet's: times 0.7 every 200,000 examples, down to a hundredth.
    "decay": lambda share, examples: max(0.7 ** (examples // 200_000), 0.01),
    # Up and then down to zero in straight lines, which converges in few steps.
    "one_cycle": lambda share, examples: min(share / _WARM_UP, (1 - share) / (1 - _WARM_UP)),
}
