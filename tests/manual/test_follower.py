"""A page that is wrong, or that the test cannot follow, fails."""

import pytest
from manual.follower import Follower
from manual.outputs import missing
from manual.pages import anchors, blocks


def follow(text):
    follower = Follower()
    for block in blocks(text):
        follower.follow(block)
    return follower


@pytest.mark.parametrize(
    ("page", "message"),
    [
        ("```sh\ntrunkline check nowhere.toml\n```\n", "exits with 2, not 0"),
        ("<!-- test: exit 1 -->\n```sh\ntrunkline example\n```\n", "exits with 0, not 1"),
        ("```console\n$ trunkline example\natlantis\n```\n", "the page shows\natlantis"),
        ("```python\nprint(6 * 7)\n```\nIt prints:\n```\n43\n```\n", "the page shows\n43"),
        ("```toml\n[physics]\nfriction = 'none'\n```\n", "no friction is named"),
        ("<!-- test: in growth periods.csv -->\n```csv\nperiod\n2030\n```\n", "duration"),
        ("- A list:\n  ```csv\n  id\n  ```\n", "nothing runs this"),
        ("```sh\nsolve it\n```\n", "neither run nor exempt"),
        ("~~~sh\ntrunkline example\n~~~\n", "not fenced"),
        ("<!-- test: skip -->\n```sh\nsolve it\n```\n", "needs its argument or reason"),
        ("<!-- test: skipped it is slow -->\n```sh\nsolve it\n```\n", "is none of"),
    ],
)
def test_faults_of_a_page_are_found(page, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(AssertionError, match=message):
        follow(page)


def test_a_public_network_that_is_lacking_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TRUNKLINE_DATA", raising=False)
    follower = follow("```sh\ntrunkline check GasLib-11.net\ntrunkline example growth g\n```\n")
    assert follower.lacking == ["GasLib-11.net"]
    assert (tmp_path / "g" / "study.toml").exists()


@pytest.mark.parametrize(
    ("shown", "fits"),
    [
        ("town: feasible (nlp, 9.9 s)\nlowest 1,234.57", True),
        ("town: ... lowest", True),
        ("lowest 1,235.5", False),
        ("lowest -1,234.56", False),
        ("lowest 1,234.56\ntown", False),
        ("town: infeasible", False),
    ],
)
def test_output_is_compared_in_order_and_by_value(shown, fits):
    printed = "town: feasible (nlp, 0.1 s)\n────\nlowest    1,234.56 bar\n"
    assert (missing(shown, printed) is None) == fits


def test_anchors_are_those_of_github():
    text = (
        "# `--set`\n## Limits\n## Time limits, crashes and Ctrl-C\n### Limits\n```sh\n# no\n```\n"
    )
    assert anchors(text) == {"--set", "limits", "time-limits-crashes-and-ctrl-c", "limits-1"}
