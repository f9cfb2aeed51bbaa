"""CSV tables as people save them."""

import re

import pytest

import trunkline
from trunkline import InputError, Sheet
from trunkline_formats import CsvReader, CsvWriter, grids

NODES = "id,height [m],demand [kg/s]\n1,0,\n2,12.5,1.25\nEast,-3,0.5\n"
PIPES = "from,to,length [km],diameter [mm]\n1,2,6.125,300\n2,East,10,250.4\n"


def load(folder, settings=None, **tables):
    for name, content in {"nodes": NODES, "pipes": PIPES, **tables}.items():
        data = content if isinstance(content, bytes) else content.encode()
        (folder / f"{name}.csv").write_bytes(data)
    return trunkline.load(folder, settings=settings)


def faults(folder, settings=None, **tables):
    with pytest.raises(InputError) as caught:
        load(folder, settings, **tables)
    return caught.value.faults


def assert_is_the_clean_network(study):
    nodes, pipes, demands = (study.network.tables[name] for name in ("nodes", "pipes", "demands"))
    assert (list(nodes.id), list(nodes.height)) == (["1", "2", "East"], [0, 12.5, -3])
    assert (list(pipes.id), list(pipes.length)) == (["1-2", "2-East"], [6125, 10000])
    assert list(pipes.diameter) == pytest.approx([0.3, 0.2504], rel=1e-15)
    assert (list(demands.node), list(demands.flow.value)) == (["2", "East"], [1.25, 0.5])


def european(text):
    return text.replace(",", ";").replace(".", ",")


def on_cells(text, form):
    return re.sub(r"[^,\n]+", lambda cell: form.format(cell[0]), text)


SAVED = {
    "clean": lambda t: t,
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "unicode text": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "ctrl-z": lambda t: t + "\x1a",
    "semicolons and commas": european,
    "semicolons and points": lambda t: t.replace(",", ";"),
    "tabs and commas": lambda t: european(t).replace(";", "\t"),
    "quoted decimal commas": lambda t: on_cells(t, '"{}"').replace(".", ","),
    "sep line": lambda t: "sep=:\n" + t.replace(",", ":"),
    "capital headers": lambda t: re.sub(r"^.*", lambda line: line[0].upper(), t, count=1),
    "round brackets": lambda t: t.replace("[", "(").replace("]", ")"),
    "spaces": lambda t: on_cells(t, " {}\u00a0"),
    "spaces round quotes": lambda t: on_cells(t, ' "{}" '),
    "blank rows": lambda t: "\n" + t.replace("\n", "\n,,,\n\n"),
    "blank columns": lambda t: re.sub(r"(?m)^(.+)$", r",\1,,", t),
    "delimiter after data": lambda t: t.replace("\n", ",\n").replace(",\n", "\n", 1),
    "title": lambda t: "Network [draft], as of May\n" + t,
    "title block": lambda t: "Report;;\nby;me;today;at;noon\n;;\n" + european(t),
    "comment": lambda t: t + "# checked\n",
    "code fence": lambda t: f"```csv\n{t}```\n",
    "header repeated": lambda t: t + t.partition("\n")[0],
    "row index": lambda t: "".join(
        f"{n - 1 if n else ''},{x}\n" for n, x in enumerate(t.splitlines())
    ),
    "persian digits": lambda t: t.replace("12.5", "۱۲٫۵").replace("\n2,East", "\n۲,East"),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, saved):
    assert_is_the_clean_network(load(tmp_path, nodes=saved(NODES), pipes=saved(PIPES)))


def test_ids_match_across_letter_case_and_a_spreadsheets_point_zero(tmp_path):
    pipes = PIPES.replace("1,2,", '1.0,="2",').replace("2,East", "2.0,EAST")
    assert_is_the_clean_network(load(tmp_path, pipes=pipes))


def test_file_names_in_any_case_and_files_that_are_no_tables(tmp_path):
    (tmp_path / "Nodes.CSV").write_text(NODES)
    (tmp_path / "PIPES.csv.csv").write_text(PIPES)
    for name in ("._nodes.csv", "~$pipes.csv", ".~lock.pipes.csv#", "README.txt", "old.xlsx"):
        (tmp_path / name).write_bytes(b"\0\5\26")
    study = trunkline.load(tmp_path)
    assert_is_the_clean_network(study)
    assert ["old.xlsx" in note for note in study.notes if "was not read" in note] == [True]
    listed = [tmp_path / name for name in ("PIPES.csv.csv", "Nodes.CSV", "Nodes.CSV")]
    assert_is_the_clean_network(trunkline.load(*listed))


def test_a_second_file_for_a_table_is_not_added_to_the_first(tmp_path):
    (tmp_path / "pipes.tsv").write_text(PIPES)
    assert "holds the same table" in faults(tmp_path)[0]


def named(folder, names, page, settings=None):
    nodes = "\n".join(["id", *names]).encode(page)
    pipes = f"from,to,length [km],diameter [mm]\n{names[0]},{names[-1]},1,100".encode(page)
    return load(folder, settings, nodes=nodes, pipes=pipes)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", ["München", "Straße", "A"]),
        ("cp1252", ["Orléans", "Besançon", "Nîmes"]),
        ("cp1250", ["Łódź", "Gdańsk", "Świnoujście"]),
        ("cp1254", ["Eskişehir", "Diyarbakır"]),
        ("cp1251", ["Уфа", "Москва", "ГРС-2"]),
        ("cp1251", ["Тула", "Орёл"]),
        ("cp1256", ["قم", "تهران", "اصفهان"]),
        ("cp1256", ["مشهد", "گرگان"]),
        ("gbk", ["北京", "上海", "深圳门站"]),
        ("gbk", ["广州", "东莞"]),
        ("big5", ["台北", "高雄", "新竹"]),
    ],
)
def test_one_code_page_is_guessed_for_the_folder_and_noted(tmp_path, page, names):
    study = named(tmp_path, names, page)
    assert list(study.network.nodes.id) == names
    assert sum("network.reader.encoding" in note for note in study.notes) == 1


def test_a_stated_code_page_is_no_guess(tmp_path):
    study = named(tmp_path, ["Αθήνα", "Βόλος"], "cp1253", {"network.reader.encoding": "cp1253"})
    assert list(study.network.nodes.id) == ["Αθήνα", "Βόλος"]
    assert "guessed" not in " ".join(study.notes)
    assert "no known encoding" in faults(tmp_path, {"network.reader.encoding": "rot13"})[0]


def test_a_persian_name_matches_its_spelling_in_the_arabic_code_page(tmp_path):
    pipes = PIPES.replace("East", "شيراز").encode("cp1256")
    study = load(tmp_path, nodes=NODES.replace("East", "شیراز"), pipes=pipes)
    assert study.network.tables["pipes"].to_node[1] == "شیراز"


@pytest.mark.parametrize(
    ("pipes", "message"),
    [
        (PIPES.replace("6.125", "6,125"), "row 2: has 5 cells, but the header has 4"),
        (PIPES.replace("6.125,300", "6,125,"), "row 2: has 5 cells"),
        (PIPES.replace("6.125", '"6,125"'), "row 2, column 'length .km.': '6,125' is ambiguous"),
        (european(PIPES).replace("6,125", "6.125"), "row 2, .*'6.125' is ambiguous"),
        (PIPES.replace("East", '"East'), "row 3: a quote is not closed"),
        (PIPES.replace(",2,", ',"2,').replace("East", 'East"'), "row 2: a quote is not closed"),
        (PIPES.replace("diameter [mm]", "length [km]"), "'length' is there twice"),
        (PIPES.replace("diameter [mm]", ""), "column 'unnamed 4': nothing uses it"),
        (PIPES.replace("6.125", "=2*3"), "row 2, .*'=2.3' is no finite number"),
        (PIPES.replace("\n", "\n,,km,mm\n", 1), "row 2: is a row of units"),
        ("1,East,3,100\n" + PIPES, "row 2: this looks like the header"),
        (PIPES + "Total,,16.125,\n", "row 4: is the sum of the rows above"),
        (PIPES.encode() + "Süd\n".encode() + "Süd".encode("cp1252"), "line 5: not valid utf-8"),
        (PIPES.replace("East", "Ea\0st"), "line 3: a zero byte"),
        (b"PK\3\4", "a workbook"),
        ("", "is empty"),
        (PIPES + "x" * 200_000, "row 4: a cell has more than"),
        ("\n" * (grids.MOST_ROWS + 1), "more than 2,000,000 rows"),
        (",".join(f"c{n}" for n in range(1001)), "more than 1000 columns"),
    ],
    ids=lambda value: value[-25:] if isinstance(value, str) and "\n" not in value else "",
)
def test_what_could_be_misread_is_one_fault_that_names_the_cause(tmp_path, pipes, message):
    (fault,) = faults(tmp_path, pipes=pipes)
    assert re.search(f"pipes.csv.*{message}", fault)


def test_a_lone_point_among_semicolons_needs_the_decimal_mark_stated(tmp_path):
    tables = {"nodes": "id;height [m]\n1;1.250\n", "pipes": "from;to\n"}
    assert "ambiguous" in faults(tmp_path, **tables)[0]
    assert load(tmp_path, {"network.reader.decimal": "."}, **tables).network.nodes.height[0] == 1.25


def test_ragged_rows_and_bad_cells_come_together_with_their_own_row_numbers(tmp_path):
    pipes = "Pipes\n\n" + PIPES.replace("6.125", "6,125") + "\n1,West,x,100\n"
    assert sorted(re.search(r"row \d", each)[0] for each in faults(tmp_path, pipes=pipes)) == [
        "row 4",
        "row 7",
        "row 7",
    ]


def test_an_ignored_file_may_be_ragged(tmp_path):
    study = load(tmp_path, {"network.ignore": ["log"]}, log="a,b\n1,2,3\n")
    assert_is_the_clean_network(study)


def test_short_rows_and_ids_that_look_like_dates_get_a_note(tmp_path):
    notes = " ".join(load(tmp_path, nodes=NODES + "2-Jan\nTotal,1,1\n").notes)
    assert "nodes.csv, row 5: fewer cells" in notes
    assert "may have made 2-Jan" in notes


def test_text_that_looks_like_a_formula_stays_text_both_ways(tmp_path):
    names = ["=1+1", "+49", "-x", "@a", "'=b", "'plain", '="7"']
    content = CsvWriter().files([Sheet("nodes", {"id": names, "x [m]": [-1.5] * 7})])["nodes.csv"]
    assert content.decode("utf-8-sig").splitlines()[1:3] == ["'=1+1,-1.5", "'+49,-1.5"]
    (tmp_path / "nodes.csv").write_bytes(content)
    assert list(CsvReader().read([tmp_path]).sheets[0].columns["id"]) == names
