import doctest
import random

import pytest
from curveplan.tracking import record, store
from curveplan.tracking.record import clean_key, flatten, with_clean_keys
from mlflow.utils.validation import _validate_metric, _validate_param, _validate_tag


@pytest.mark.parametrize("module", [record, store])
def test_examples(module):
    failed, tried = doctest.testmod(module)
    assert tried and not failed


def test_any_key_becomes_one_that_mlflow_takes_and_no_other_key_has():
    rng = random.Random(0)
    pieces = [*"a/._ :[]@%\\\n\0é数न\u093f😀\ud800", "..", "//", "x" * 150]
    keys = {"".join(rng.choices(pieces, k=rng.randrange(6))) for _ in range(4000)}
    keys |= {clean_key(key) for key in keys}
    cleaned = {clean_key(key) for key in keys}
    assert len(cleaned) == len(keys)
    for key in cleaned:
        _validate_metric(key, 1.0, 0, 0)
        _validate_param(key, "")
        _validate_tag(key, "")


@pytest.mark.parametrize("key", ["energy_j", "error/fashion_mnist", "error/чтение знаков", "link.noise_w"])
def test_an_ordinary_key_is_kept(key):
    assert clean_key(key) == key


def test_settings_that_flatten_to_one_key_are_all_kept():
    config = {"a.b": 1, "a": {"b": 2}, "t": [{"name": "x", "v": 3}, {"name": "x", "v": 4}]}
    assert sorted(with_clean_keys(flatten(config)).values()) == ["1", "2", "3", "4", "x", "x"]
