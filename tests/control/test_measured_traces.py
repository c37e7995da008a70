import pytest
from control import score


@pytest.mark.parametrize(
    ("history", "energy", "missed"), [("other traces", 1.17, 0.005), ("other places", 1.3, 0.01)]
)
def test_the_energy_is_near_the_clairvoyants_with_few_bits_late(history, energy, missed, shared):
    found = score(shared / "radios", history)["all"]
    assert 1 < found["energy"] <= energy
    assert found["missed"] <= missed
