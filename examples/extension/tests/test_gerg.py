import math
import re

import numpy as np
import pytest
import trunkline
from trunkline.testing import check

from trunkline_extension import Gerg2008

# The test case of NIST's AGA8 code: Z = 1.174690666383717 at 50 MPa and 400 K.
NIST = {
    **{"methane": 0.77824, "nitrogen": 0.02, "carbon_dioxide": 0.06, "ethane": 0.08},
    **{"propane": 0.03, "isobutane": 0.0015, "n_butane": 0.003, "isopentane": 0.0005},
    **{"n_pentane": 0.00165, "hexane": 0.00215, "heptane": 0.00088, "octane": 0.00024},
    **{"nonane": 0.00015, "decane": 0.00009, "hydrogen": 0.004, "oxygen": 0.005},
    **{"carbon_monoxide": 0.002, "water": 0.0001, "hydrogen_sulfide": 0.0025},
    **{"helium": 0.007, "argon": 0.001},
}


def line(kelvin=(288.15, 288.15), **parameters):
    tables = {
        "gases": [{"id": "methane", "molar_mass": "16.043 g/mol"}],
        "nodes": [{"id": n, "temperature [K]": t} for n, t in zip("ab", kelvin, strict=True)],
        "supplies": [{"node": "a", "pressure": "70 bar"}],
        "demands": [{"node": "b", "flow": "50 kg/s"}],
        "pipes": [{"from": "a", "to": "b", "length": "100 km", "diameter": "500 mm"}],
    }
    physics = {
        "friction": {"use": "constant", "value": 0.01},
        "compressibility": {"use": "gerg-2008", **parameters},
    }
    return trunkline.load({"network": {"tables": tables}, "physics": physics}, plugins=[Gerg2008])


def fitted(study, pressure, kelvin):
    physics = study.physics
    return physics.compressibility.factor(pressure, kelvin, physics.gas, trunkline.Ops())


def test_conforms():
    check(Gerg2008, {"methane": 0.9, "hydrogen": 0.1})


def test_the_fit_meets_the_nist_test_case():
    study = line((400, 400), **NIST, p_max="50 MPa", degree=8)
    assert fitted(study, 50e6, 400.0) == pytest.approx(1.174690666383717, rel=1e-4)


def test_the_reported_error_holds_between_the_fitted_states():
    study = line((275, 320), methane=0.9, ethane=0.1)
    note = re.search(r"at most (\S+) %", " ".join(trunkline.simulate(study).notes))
    random = np.random.default_rng(1)
    states = random.uniform(1e5, 70e5, 300), random.uniform(275, 320, 300)
    error = abs(fitted(study, *states) / study.physics.compressibility.exact(*states) - 1).max()
    assert error <= 1.05 * float(note[1]) / 100 < 1e-3


def test_the_pipe_follows_the_exact_equation_of_state():
    start, end = trunkline.simulate(line(methane=1)).column("nodes", "pressure_pa")
    mean = 2 / 3 * (start + end - start * end / (start + end))
    (z,) = Gerg2008(methane=1).exact([mean], [288.15])
    ideal = 16 * 0.01 * 8.314462618 / 0.016043 * 288.15 * 1e5 * 50**2 / (math.pi**2 * 0.5**5)
    assert 0.85 < z < 0.9
    assert start**2 - end**2 == pytest.approx(z * ideal, rel=1e-5)


@pytest.mark.parametrize(
    ("parameters", "note"),
    [
        ({"methane": 1, "p_max": "30 bar"}, "beyond the GERG-2008 fit"),
        ({"methane": 0.8, "ethane": 0.2}, "Make them agree"),
        ({"methane": 1, "p_max": "300 bar", "degree": 1}, "fit is poor"),
    ],
)
def test_doubtful_use_is_noted(parameters, note):
    assert note in " ".join(trunkline.simulate(line(**parameters)).notes)


@pytest.mark.parametrize(
    ("parameters", "message"), [({"methane": 0.5}, "add up to 0.5"), ({"propane": 1}, "no gas at")]
)
def test_what_is_no_gas_is_refused(parameters, message):
    with pytest.raises(trunkline.InputError, match=message):
        line(**parameters)
