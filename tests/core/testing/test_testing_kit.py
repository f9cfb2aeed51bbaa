"""The kit catches typical mistakes and says what to write, and so does an ordinary run."""

import math
import subprocess
import sys

import numpy as np
import pytest
from attrs import frozen
from networks import demand, notes, pipe, simulate, study

import trunkline as t
from trunkline.testing import ConformanceError, check

# CasADi warns when a NumPy function meets one of its symbols, as some do here on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")
LINE = {
    "nodes": [{"id": name, "p_min": "30 bar", "p_max": "80 bar"} for name in "abc"],
    "pipes": [pipe("a", "b"), pipe("c", "b")],
    "demands": [demand("c", 20)],
}
K = 1e9


def plugin(base, **members):
    return type("Trial", (base,), {"__doc__": "On trial.", **members})


def law(formula, **members):
    return plugin(t.PipeLaw, loss=lambda self, pipes, s, ops: K * formula(s.flow, ops), **members)


def limit(formula):
    def build(self, model):
        model.limit("trial", model.network.nodes, formula(model), upper=1e7)

    return plugin(t.Constraint, build=build)


def first(model):
    return model.network.nodes.row == 0


def verdict(cls, *arguments, **more):
    with pytest.raises(ConformanceError) as raised:
        check(cls, *arguments, **more)
    return str(raised.value)


# Mistakes that stop any run.
PLAIN = {
    "math.sqrt": (law(lambda m, ops: m * math.sqrt(m * m)), "ops.sqrt(x)"),
    "if": (law(lambda m, ops: m**2 if m > 0 else -(m**2)), "ops.signed_square(x)"),
    "wrong sign": (law(lambda m, ops: -ops.signed_square(m)), "the sign of state.flow"),
    "no sign": (law(lambda m, ops: m**2), "ops.signed_square(state.flow)"),
    "false convex": (
        law(lambda m, ops: m / ops.sqrt(1 + ops.abs(m)), convex=True),
        "convex = False",
    ),
    "no return": (plugin(t.PipeLaw, loss=lambda *arguments: None), "must return one value"),
}
# Mistakes that some back end lets pass.
SUBTLE = {
    "np.sqrt": (law(lambda m, ops: m * np.sqrt(m * m + 1)), "Write ops.sqrt(x)"),
    "abs": (law(lambda m, ops: m * abs(m)), "Write ops.abs(x)"),
    "np.sign": (law(lambda m, ops: np.sign(m) * m**2), "ops.signed_square(x)"),
    "np.where": (law(lambda m, ops: np.where(m > 0, m**2, -(m**2))), "ops.signed_square(x)"),
    "root of a square": (law(lambda m, ops: m * ops.sqrt(2 * m**2)), "At zero flow"),
    "fractional power": (law(lambda m, ops: m**1.8), "ops.signed_power"),
    "two formulas": (
        law(lambda m, ops: m * (2 if isinstance(m, np.ndarray) else 1)),
        "Pyomo and NumPy differ",
    ),
    "mask": (limit(lambda model: first(model) * model.pressure), "mask.astype(float) * x"),
    "index": (limit(lambda model: model.pressure[model.network.nodes.row]), "ops.take(x, index)"),
    "sum": (limit(lambda model: sum(model.pressure)), "ops.sum(x)"),
    "comparison": (limit(lambda model: model.pressure <= 70e5), "x, upper=y"),
    "empty cell": (limit(lambda model: model.pressure * model.network.nodes.x), "filled(column"),
}


@pytest.mark.parametrize("name", PLAIN | SUBTLE)
def test_the_kit_says_what_to_write(name):
    cls, mend = (PLAIN | SUBTLE)[name]
    assert mend in verdict(cls)


def test_the_mended_plugins_pass():
    assert check(law(lambda m, ops: ops.signed_square(m), convex=True)) is None
    assert check(law(lambda m, ops: m / ops.sqrt(1 + ops.abs(m)))) is None
    assert check(limit(lambda model: first(model).astype(float) * model.pressure)) is None


@pytest.mark.parametrize("name", PLAIN)
def test_an_ordinary_run_says_what_to_write(name):
    cls, mend = PLAIN[name]
    with pytest.raises(t.TrunklineError) as raised:
        simulate({"physics.pipe_law": "trial"}, [cls], **LINE)
    assert mend in str(raised.value)
    assert "pipe-law 'trial'" in str(raised.value)


@pytest.mark.parametrize(
    ("formula", "backend", "mend"),
    [
        (lambda model: np.sqrt(model.squared_pressure), "pyomo", "Write ops.sqrt(x)"),
        (lambda model: first(model) * model.pressure, "pyomo", "mask.astype(float) * x"),
        (lambda model: np.maximum(model.pressure, 1), "pyomo", "ops.maximum(x, y)"),
        # The sum is one number in NumPy, so only the solver's symbol can show these mistakes.
        (lambda model: math.sqrt(model.ops.sum(model.pressure)), "casadi", "ops.sqrt(x)"),
        (lambda model: math.sqrt(model.ops.sum(model.pressure)), "pyomo", "ops.sqrt(x)"),
        (lambda model: max(model.ops.sum(model.pressure) / 9, 1), "casadi", "ops.maximum(x, y)"),
        (lambda model: sum(model.pressure) / 9, "casadi", "ops.sum(x)"),
    ],
)
def test_a_solve_quotes_the_line_and_says_what_to_write(formula, backend, mend):
    settings = {"constraints": ["trial"], "strategy": {"use": "nlp", "backend": backend}}
    with pytest.raises(t.PluginError, match=r"test_testing_kit\.py, line \d+: \(lambda") as raised:
        t.solve(study(settings, [limit(formula)], **LINE))
    assert mend in str(raised.value)


def test_a_mask_as_index_that_casadi_misreads_is_named_when_the_audit_fails():
    @frozen(kw_only=True, eq=False)
    class Vents(t.Attachment):
        def build(self, model):
            flow = model.exchange(self, taken=True)
            last = model.network.nodes.row == 2
            model.equal("vent", self, flow, 1e-7 * model.ops.sum(model.pressure[last]))

    result = simulate(plugins=[Vents], vents=[{"node": "c"}], **LINE)
    assert result.status == "unknown"
    assert "model.pressure[last]" in notes(result)
    assert "ops.take(x, index)" in notes(result)


def machine(formula):
    def power(self, duty, ops):
        return formula(duty.flow * duty.z * duty.gas.gas_constant * duty.temperature, duty.ratio)

    return plugin(t.CompressorModel, power=power)


def edge(sign, equations=1):
    def build(self, model):
        flow = model.flow(self).flow
        start, end = model.squared_ends(self)
        for _ in range(equations):
            model.equal("loss", self, start, end + sign * K * model.ops.signed_square(flow))

    return plugin(t.Edge, build=build, passive=True)


def strategy(*steps):
    return plugin(t.Strategy, solve=lambda self, problem: [step(problem) for step in steps])


def local(problem):
    return problem.discrete or problem.solve_locally()


def own_physics(problem):
    """Solves the study as it is stated, with a law of its own choice."""
    stated = t.load(problem.study.inputs[0], settings={"strategy": "nlp"})
    if not problem.discrete:
        problem.offer(t.Problem(stated).solve_locally().solution or {})


def report(files):
    return plugin(t.Report, files=lambda self, result: files(result))


@frozen(kw_only=True)
class Undeclared(t.Cost):
    price: float = t.parameter(-1.0, ge=0, unit="money/furlong")


OTHERS = {
    "kW": (machine(lambda work, ratio: work * (ratio - 1) / 1e3), "return W, not kW"),
    "idle power": (machine(lambda work, ratio: work * ratio), "not zero at a ratio of 1"),
    "Z in bar": (plugin(t.Compressibility, factor=lambda s, p, *r: 1 - 0.002 * p), "comes in Pa"),
    "Z varies": (
        plugin(t.Compressibility, factor=lambda s, p, *r: 1 - 2e-8 * p, varies=False),
        "is untrue",
    ),
    "λ in percent": (plugin(t.Friction, factor=lambda *arguments: 1.2), "Darcy's factor"),
    "λ with a pole": (
        plugin(t.Friction, factor=lambda s, p, re, ops: 0.01 + ops.log(re - 1)),
        "At zero flow",
    ),
    "uphill": (edge(-1), "flows to the higher pressure"),
    "no equation": (edge(1, equations=0), "one equation for each unknown"),
    "no mixing": (plugin(t.Mixing, build=lambda self, model: None), "one equation for each"),
    "vector cost": (plugin(t.Cost, running=lambda self, model: model.pressure), "is a vector"),
    "no unit": (plugin(t.Cost, running=lambda s, model: model.total("power")), "mean 'power_w'"),
    "no cost": (plugin(t.Cost), "prices nothing"),
    "bare objective": (plugin(t.Objective, terms=lambda self, periods: 1.0), "Return a dict"),
    "vector term": (plugin(t.Objective, terms=lambda s, ps: {"p": ps[0].pressure}), "is a vector"),
    "no answer": (strategy(), "problem.offer(solution)"),
    "own physics": (strategy(own_physics), "take the physics from the problem"),
    "false bound": (strategy(local, lambda p: p.prove_bound(1e12)), "bound of a relaxation"),
    "false proof": (strategy(local, lambda p: p.prove_infeasible("gave up")), "is no proof"),
    "text": (report(lambda result: {"a.txt": ["line"]}), "text.encode()"),
    "escape": (report(lambda result: {"../a.txt": b""}), "outside the output folder"),
    "needs rows": (report(lambda r: {"a": r.rows("nodes")[0]["id"].encode()}), "with no answer"),
    "writer": (plugin(t.Writer, files=lambda self, sheets: [b""]), "content by name"),
    "an instance": (plugin(t.Cost)(), "Pass the class"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_each_kind_has_checks_of_its_own(name):
    cls, mend = OTHERS[name]
    assert mend in verdict(cls)


def test_their_sound_twins_pass():
    for cls in (edge(1), machine(lambda work, ratio: work * (ratio - 1)), strategy(local)):
        assert check(cls) is None


def test_all_faults_of_a_declaration_are_listed_at_once():
    found = verdict(Undeclared)
    for fault in ("no docstring", "no help text", "must be at least 0", "unknown unit 'furlong'"):
        assert fault in found


def test_a_reader_must_refuse_damaged_files_with_a_message(tmp_path):
    def read(self, paths):
        _, *ids = paths[0].read_text("latin-1").split()
        return t.Source([t.Sheet("nodes", {"id": ids})])

    sample = tmp_path / "two.ids"
    sample.write_text("nodes a b")
    cls = plugin(t.Reader, read=read, suffixes=(".ids",))
    assert "crashes when two.ids is empty. Raise InputError" in verdict(cls, files=[sample])
    assert sample.read_text() == "nodes a b"
    assert "files=[...]" in verdict(cls)


def test_a_plugin_that_refuses_the_samples_can_bring_its_own_study():
    def needs_hub(self, study):
        if "hub" not in study.network.nodes.id:
            yield "there is no hub."

    cls = plugin(t.Constraint, build=lambda self, model: None, check=needs_hub)
    assert "study=..." in verdict(cls)
    tables = {
        "nodes": [{"id": "a"}, {"id": "hub"}],
        "supplies": [{"node": "a", "pressure": "50 bar"}],
        "pipes": [pipe("a", "hub")],
    }
    assert check(cls, study={"network": {"tables": tables}}) is None


def test_the_kit_needs_no_pytest_and_the_command_no_kit():
    code = (
        "import sys, trunkline.cli; assert 'trunkline.testing' not in sys.modules;"
        "import trunkline.testing; print('pytest' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
