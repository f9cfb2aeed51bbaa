from pathlib import Path

import pytest
import trunkline
from trunkline.testing import check

import trunkline_extension

STUDY = Path(__file__).parents[1] / "seasons" / "study.toml"
# kg/Nm3 of an ideal gas of 17.264 g/mol.
DENSITY = 0.017264 / 0.022413970
DAY = 86400


def load(settings=None, **cells):
    edits = {f"network.edits.storage.cavern.{key}": value for key, value in cells.items()}
    return trunkline.load(STUDY, settings=edits | (settings or {}), plugins=[trunkline_extension])


def test_conforms():
    rates = {"withdrawal_max": "9 kg/s", "injection_max": "5 kg/s", "flow": "1 kg/s"}
    row = {"capacity": "3e8 Nm3", "inventory": "1e8 Nm3", "gas": "methane", **rates}
    check(trunkline_extension.Storage, rows=[row])


def test_what_winter_draws_was_stored_in_summer():
    result = trunkline.solve(load())
    summer, winter = result.rows("storage")
    assert summer["flow_kg_s"] < 0 < winter["flow_kg_s"]
    stored = -summer["flow_kg_s"] * 245 * DAY / DENSITY
    assert summer["inventory_nm3"] == pytest.approx(50e6 + stored)
    assert winter["inventory_nm3"] == pytest.approx(50e6, rel=1e-4)
    # The store ends as it began, so the gas bought is the gas used.
    used = 60 * (0.5 * 245 + 120) * DAY
    assert result.objective["value"] == pytest.approx(0.3 * used, rel=1e-5)


@pytest.mark.parametrize("cells", [{"in_service": False}, {"capacity": "100e6 Nm3"}])
def test_a_weaker_store_cannot_serve_the_winter(cells):
    study = load({"strategy": {"use": "nlp", "backend": "pyomo"}}, **cells)
    assert trunkline.solve(study).status == "infeasible"


def test_a_store_that_weakens_as_it_empties_must_end_fuller():
    _, winter = trunkline.solve(load(empty_share=0.1)).rows("storage")
    assert winter["inventory_nm3"] > 55e6
    rate = 30 * (0.1 + 0.9 * winter["inventory_nm3"] / 300e6)
    assert winter["flow_kg_s"] == pytest.approx(rate, rel=1e-4)


def test_a_simulation_reports_a_store_that_runs_dry():
    result = trunkline.simulate(load(flow="15 kg/s"))
    assert result.status == "violated"
    assert "inventory" in {finding["name"] for finding in result.audit["violations"]}


def test_an_inventory_above_the_capacity_names_its_row():
    with pytest.raises(trunkline.InputError, match=r"storage.csv, row 2 \(cavern\): inventory"):
        load(inventory="400e6 Nm3")
