"""A station in a loop may have to pass far more gas than the network delivers."""

import math

import pytest
from networks import demand, edges, pipe, resistance, study

import trunkline


@pytest.mark.parametrize("drive", [{}, {"drive": "gas"}])
def test_gas_that_returns_through_a_pipe_is_no_reason_for_infeasibility(drive):
    tables = {
        "nodes": [{"id": "b", "p_min": "60 bar", "p_max": "70 bar"}],
        "supplies": [{"node": "a", "pressure": "50 bar"}],
        "compressors": [{"id": "station", "from": "a", "to": "b", "may_close": True, **drive}],
        "pipes": [pipe("a", "b")],
        "demands": [demand("b", 5)],
    }
    result = trunkline.solve(study({"objective": "fuel"}, **tables))
    back = math.sqrt((60e5**2 - 50e5**2) / resistance())
    assert (result.status, edges(result)["station"]) == ("optimal", pytest.approx(5 + back))
