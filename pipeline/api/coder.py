# SHIM
from pathlib import Path


def PacketCoder(task: str, cache: Path | None) -> Path | None:
    return cache
