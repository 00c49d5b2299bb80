"""The schema of plant files, held against a validator that others wrote."""

import json
import subprocess
import tomllib

import pytest
from jsonschema import Draft7Validator

from conftest import BINARY, EXAMPLES


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(subprocess.run([BINARY, "schema"], check=True, capture_output=True).stdout)
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema)


def test_every_example_is_valid(validator):
    plants = sorted(EXAMPLES.rglob("*.toml"))
    assert len(plants) > 30
    for plant in plants:
        errors = [list(error.path) for error in validator.iter_errors(tomllib.loads(plant.read_text()))]
        assert not errors, plant


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("GAIN = 2", "GIAN = 2"),
        ("GAIN = 2", "PV = 2"),
        ("GAIN = 2", "GAIN = [2]"),
        ('type = "LL"', 'type = "LLAG"'),
        ('period = "100ms"', "period = 100"),
        ('period = "100ms"', 'period = "100"'),
        ('"ifs_if_bad_in"', '"ifs_if_bad"'),
        ('MODE_BLK = "Cas"', 'MODE_BLK = "ROut"'),
        ("address = 0x14", "address = 0x05"),
        ("format = 1", ""),
    ],
)
def test_a_mistake_is_not(validator, old, new):
    text = (EXAMPLES / "feedforward.toml").read_text()
    assert text.count(old) == 1
    assert not validator.is_valid(tomllib.loads(text.replace(old, new)))
