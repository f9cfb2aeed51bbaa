"""`trunkline convert`, and that what it writes loads to the same study."""

import shutil
import tempfile
import tomllib
from pathlib import Path

import pytest
from attrs import frozen
from hypothesis import given, settings
from hypothesis import strategies as st
from networks import COASTAL, bar, data, demand, pipe, study
from typer.testing import CliRunner

import trunkline
from trunkline import InputError, Sheet, column
from trunkline.cli.commands import app
from trunkline.inputs.conversion import convert, differences

FORMATS = pytest.mark.parametrize("to", ["csv", "excel"])


def command(*words):
    return CliRunner().invoke(app, ["convert", *map(str, words)])


def lines(path):
    return path.read_text("utf-8-sig").splitlines()


@frozen(kw_only=True, eq=False)
class Meters(trunkline.Table):
    """A third party's table."""

    node: trunkline.Texts = column(refers="nodes")
    rating: trunkline.Floats = column(None, unit="Pa")
    capacity: trunkline.Rates = column(None)
    sealed: trunkline.Flags = column(True)


@frozen(kw_only=True)
class Foreign(trunkline.Reader):
    """A format that implies physics."""

    suffixes = (".foreign",)

    def read(self, paths):
        physics = {"friction": {"use": "nikuradse", "roughness": "1 mm"}, "temperature": "5 degC"}
        network = {"defaults": {"nodes": {"p_max": "16 bar"}}}
        sheets = [Sheet("nodes", {"id": ["a"]})]
        return trunkline.Source(sheets, {"physics": physics, "network": network})


@frozen(kw_only=True)
class Lossy(trunkline.Writer):
    """Writes the ids of the nodes, and nothing else."""

    def files(self, sheets):
        return {"nodes.csv": "\n".join(["id", *sheets[0].columns["id"]]).encode()}


@FORMATS
def test_the_example_survives_conversion(tmp_path, to):
    assert command(COASTAL, "--out", tmp_path, "--to", to).exit_code == 0
    before, after = trunkline.load(COASTAL), trunkline.load(tmp_path)
    assert list(differences(before.network, after.network)) == []
    for part in ("title", "physics", "constraints", "costs", "objective", "strategy", "reference"):
        assert getattr(after, part) == getattr(before, part)
    assert after.currency == "CNY"


@FORMATS
def test_a_gaslib_network_survives_conversion(tmp_path, to):
    folder = data("gaslib", "GasLib-Integration")
    before = trunkline.load(*(f for f in folder.iterdir() if f.suffix in (".net", ".scn", ".cs")))
    convert(before, tmp_path, to)
    after = trunkline.load(tmp_path)
    assert list(differences(before.network, after.network)) == []
    assert after.physics == before.physics


def test_differences_sees_one_bit_and_a_change_of_basis():
    one = study(pipes=[pipe("a", "b", length="1 m")], demands=[demand("b", "1 kg/s")])
    other = study(
        pipes=[pipe("a", "b", length="1.0000000000000002 m")], demands=[demand("b", "1 W")]
    )
    assert list(differences(one.network, other.network)) == ["demands.flow", "pipes.length"]


def test_units_are_friendly_where_that_is_exact(tmp_path):
    loaded = study(
        nodes=[{"id": "a", "height": "700 m"}],
        supplies=[{"node": "a", "pressure": "0.1 barg"}],
        pipes=[pipe("a", "b", 6.77, 457.2, roughness=f"{1 / 3e4} m")],
        demands=[demand("b", "2 MW"), demand("b", "5 Nm3/h"), demand("b", "3 MW")],
    )
    convert(loaded, tmp_path)
    assert lines(tmp_path / "pipes.csv") == [
        "id,from,to,length [km],diameter [mm],roughness [m]",
        f"a-b,a,b,6.77,457.2,{1 / 3e4}",
    ]
    assert lines(tmp_path / "supplies.csv") == ["id,node,pressure [barg]", "a,a,0.1"]
    assert lines(tmp_path / "demands.csv")[:3] == ["id,node,flow [MW]", "b,b,2", "b#2,b,5 Nm3/h"]


@FORMATS
def test_a_third_party_table_is_converted_too(tmp_path, to):
    rows = [{"node": "a", "rating": "3 psig", "sealed": False}, {"node": "a", "capacity": "-2 MW"}]
    convert(study(plugins=[Meters], meters=rows), tmp_path, to)
    meters = trunkline.load(tmp_path, plugins=[Meters]).network.tables["meters"]
    assert meters.rating[0] == pytest.approx(3 * 6894.757293 + 101325)
    assert (list(meters.sealed), meters.capacity.value[1]) == ([False, True], -2e6)


def test_the_study_carries_what_the_format_implied(tmp_path):
    (tmp_path / "x.foreign").touch()
    changes = {"physics.friction": "colebrook"}
    convert(trunkline.load(tmp_path / "x.foreign", plugins=[Foreign], settings=changes), tmp_path)
    assert tomllib.loads((tmp_path / "study.toml").read_text()) == {
        "format": 1,
        "title": "x",
        "network": {"path": "."},
        "physics": {"friction": {"use": "colebrook", "roughness": "1 mm"}, "temperature": "5 degC"},
    }
    assert lines(tmp_path / "nodes.csv") == ["id,p_max [bar]", "a,16"]


def test_a_plugin_built_in_code_is_written_out(tmp_path):
    friction = trunkline.load(COASTAL).physics.friction
    convert(study({"physics.friction": friction}), tmp_path)
    assert trunkline.load(tmp_path).physics.friction == friction


def test_a_workbook_gets_the_study_beside_it(tmp_path):
    assert command(COASTAL, tmp_path / "coast.xlsx").exit_code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["coast.xlsx", "study.toml"]
    assert trunkline.load(tmp_path).objective.name == "annual-cost"
    assert "study.toml was not read" in " ".join(trunkline.load(tmp_path / "coast.xlsx").notes)
    assert "writes no workbook" in command(COASTAL, tmp_path / "b.xlsx", "--to", "csv").stderr


def test_the_last_argument_is_the_output_only_if_it_can_be_no_input(tmp_path):
    assert command(COASTAL, tmp_path / "new").exit_code == 0
    for words in ([COASTAL], [COASTAL, tmp_path / "new"], [COASTAL, tmp_path / "typo.scn"]):
        done = command(*words)
        assert (done.exit_code, "--out" in done.stderr) == (2, True)


@FORMATS
def test_a_different_file_is_replaced_only_by_force(tmp_path, to):
    words = (COASTAL, "--out", tmp_path, "--to", to)
    assert [command(*words).exit_code for _ in range(2)] == [0, 0]
    (tmp_path / "study.toml").write_text("mine")
    assert "study.toml would be replaced" in command(*words).stderr
    assert (tmp_path / "study.toml").read_text() == "mine"
    assert command(*words, "--force").exit_code == 0


@FORMATS
def test_an_input_is_never_replaced(tmp_path, to):
    folder = shutil.copytree(COASTAL.parent, tmp_path / "in")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = command(folder, "--out", folder, "--to", to, "--force")
    assert (done.exit_code, "is an input" in done.stderr) == (2, True)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_tables_of_another_network_are_not_adopted(tmp_path):
    (tmp_path / "valves.csv").write_text("from,to\n1,2\n")
    assert "valves.csv would become part" in command(COASTAL, "--out", tmp_path, "--force").stderr


def test_a_writer_that_loses_data_writes_nothing(tmp_path):
    with pytest.raises(InputError, match=r"would change .*supplies"):
        convert(study(plugins=[Lossy]), tmp_path, "lossy")
    assert list(tmp_path.iterdir()) == []


@FORMATS
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(
    name=st.text("=+-@'\",;#1.0 éЖ北ی", min_size=1, max_size=6).filter(str.strip),
    km=st.floats(1, 100),
    height=st.floats(-100, 900),
    flow=st.floats(0, 20),
    unit=st.sampled_from(["kg/s", "MW", "MMscfd", "m3/s"]),
)
def test_saving_and_reloading_gives_the_same_answer(to, name, km, height, flow, unit):
    before = study(
        nodes=[{"id": name, "height": f"{height} m", "p_min": "1 barg"}],
        pipes=[pipe("a", name, km)],
        demands=[demand(name, f"{flow} {unit}"), demand(name, 1)],
    )
    with tempfile.TemporaryDirectory() as folder:
        convert(before, Path(folder), to)
        after = trunkline.load(folder)
    assert bar(trunkline.simulate(after)) == bar(trunkline.simulate(before))
