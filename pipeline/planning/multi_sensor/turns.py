# SHIM
# mypy: ignore-errors
from types import SimpleNamespace

from ..tdma import count_wake_ups


def take_turns(senders, sent):
    return SimpleNamespace(wake_ups=lambda *_: count_wake_ups(senders, sent))
