"""Foreign files survive `trunkline convert` and reloading unchanged."""

import re
from pathlib import Path

import attrs
import networks
import numpy as np
import pytest

import trunkline
from trunkline.inputs.conversion import convert

SAMPLES = Path(__file__).parent / "samples"


def assert_survives(files, folder):
    before = trunkline.load(*files)
    convert(before, folder)
    after = trunkline.load(folder)
    assert (after.physics.friction, after.constraints) == (
        before.physics.friction,
        before.constraints,
    )
    assert after.physics.compressibility == before.physics.compressibility
    assert after.physics.compressor_model == before.physics.compressor_model
    assert after.physics.temperature == before.physics.temperature
    assert set(after.network.tables) == set(before.network.tables)
    for name, table in before.network.tables.items():
        for field in attrs.fields(type(table)):
            old, new = (getattr(each, field.name) for each in (table, after.network.tables[name]))
            place = f"{files[0].name} {name}.{field.name}"
            if isinstance(old, trunkline.Rates):
                np.testing.assert_array_equal(new.basis[old.given], old.basis[old.given], place)
                old, new = old.value, new.value
            if isinstance(old, np.ndarray) and old.dtype == float:
                np.testing.assert_allclose(new, old, rtol=1e-14, err_msg=place)
            elif isinstance(old, np.ndarray):
                np.testing.assert_array_equal(new, old, place)


@pytest.mark.parametrize("suffixes", ["m", "json", "net scn cs cdf"])
def test_samples(suffixes, tmp_path):
    assert_survives([SAMPLES / f"small.{each}" for each in suffixes.split()], tmp_path)


@pytest.mark.parametrize("pattern", ["matgas/*.m", "pandapipes/**/*.json", "gaslib/*/*.net"])
def test_public_files(pattern, tmp_path):
    # Of the copies of one network whose loads are raised by some percent, the first is enough.
    copies = re.compile(r"gaslib-\d+-\w-\d\d+")
    files = [f for f in sorted(networks.data().glob(pattern)) if not copies.fullmatch(f.stem)]
    assert files
    for file in files:
        siblings = sorted(file.parent.glob("*.*")) if file.suffix == ".net" else [file]
        assert_survives(siblings, tmp_path / file.stem)
