import networkx as nx
import pytest
from networks import COASTAL, pipe, study

import trunkline


def lengths(loaded):
    corridors = loaded.network.tables["corridors"]
    return {
        frozenset(ends): km / 1e3
        for *ends, km in zip(corridors.from_node, corridors.to_node, corridors.length, strict=True)
    }


def generated(nodes, **tables):
    settings = {
        "network.generate.corridors": {"neighbours": 1, "detour": 1.2},
        "network.defaults.corridors.diameter": "300 mm",
    }
    return study(settings, nodes=nodes, **tables)


def test_on_a_plane_clusters_are_joined_and_listed_routes_kept():
    places = {"a": (0, 0), "b": (3, 4), "c": (103, 4), "d": (104, 4)}
    nodes = [{"id": name, "x": f"{x} km", "y": f"{y} km"} for name, (x, y) in places.items()]
    found = lengths(generated(nodes, corridors=[pipe("d", "c", 7)]))
    assert found == pytest.approx({frozenset("ab"): 6, frozenset("bc"): 120, frozenset("cd"): 7})


def test_on_the_globe_against_the_iran_table():
    iran = COASTAL.parents[1] / "iran"
    listed = lengths(trunkline.load(iran))
    loaded = trunkline.load(
        iran, settings={"network.ignore": ["corridors"], "network.generate.corridors": {}}
    )
    both = listed.keys() & lengths(loaded).keys()
    assert len(both) > 60
    assert [lengths(loaded)[ends] for ends in both] == pytest.approx(
        [listed[ends] for ends in both], abs=0.06
    )
    assert nx.is_weakly_connected(loaded.network.graph())


def test_a_node_with_no_position_is_named():
    with pytest.raises(trunkline.InputError, match="the nodes b have no position"):
        generated([{"id": "a", "x": "0 m", "y": "0 m"}, {"id": "b"}])
