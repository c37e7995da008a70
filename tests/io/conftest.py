import random

import pytest


@pytest.fixture
def saved(tmp_path):
    """`saved(content, name)` writes text or bytes to a file, and returns its path."""

    def save(content, name="mine.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def mutations():
    """`mutations(content, count)` yields seeded, damaged copies of a file."""
    pieces = [bytes([byte]) for byte in b"\"',;:\t\n\r %#-.{}[]&*!|>?\\019e\x00\x1b\x85\xa0\xe9\xff"]
    pieces += [
        b"\xef\xbb\xbf",
        b"\xff\xfe",
        b"<<: ",
        b"&a ",
        b"*a",
        b"---\n",
        b"\\ud800",
        b"1e999",
        b"9" * 5000,
    ]

    def mutate(content, count):
        rng = random.Random(0)
        for _ in range(count):
            copy = bytearray(content)
            for _ in range(rng.randint(1, 4)):
                at, other = rng.randrange(len(copy) + 1), rng.randrange(len(content))
                inserted = rng.choice(
                    [b"", rng.choice(pieces), rng.choice(pieces), content[other : other + 20]]
                )
                copy[at : at + rng.choice([0, 0, 1, 1, 8])] = inserted
            yield bytes(copy)

    return mutate
