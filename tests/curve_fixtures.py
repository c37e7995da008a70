import numpy as np
import pytest


@pytest.fixture(scope="session")
def awkward_runs():
    """`awkward_runs(seed)` gives (samples, errors): any span of sizes, repeats or none, any shape."""

    def draw(seed):
        rng = np.random.default_rng(seed)
        count = rng.choice([3, 4, 6, 12, 40])
        span = rng.choice([1.0, 3.0, 7.0, 25.0])
        sizes = np.round(np.exp(rng.uniform(0, 9) + np.sort(rng.uniform(0, span, count)))) + np.arange(count)
        samples = np.repeat(sizes, rng.integers(1, rng.choice([2, 5]), count))
        falling = (samples / sizes[0]) ** -rng.uniform(0.05, 1.5)
        shapes = [falling, 0.3 + 0.6 * falling, 1 - 0.9 * falling, np.ones_like(falling), samples < sizes[1]]
        errors = rng.choice([0.01, 0.5, 1.0]) * shapes[seed % len(shapes)]
        return samples, np.clip(errors + rng.choice([0, 0.003, 0.1]) * rng.normal(size=len(samples)), 0, 1)

    return draw
