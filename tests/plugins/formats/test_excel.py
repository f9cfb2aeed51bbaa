"""Workbooks as people save them."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest

import trunkline
from trunkline import InputError, Sheet
from trunkline_formats import ExcelReader, ExcelWriter

NODES = [["id", "height [m]"], [1, 0], [2.0, 12.5], ["تهران", -3]]
PIPES = [
    ["from", "to", "length [km]", "diameter [mm]"],
    ["1", 2, 6.125, 300],
    [2, "تهران", 10, "250"],
]
PIPES_PART = "xl/worksheets/sheet2.xml"


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in {"nodes": NODES, "pipes": PIPES, **sheets}.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


@pytest.fixture
def load(tmp_path):
    """Saves a workbook, with (part, pattern, replacement) changes to its XML, and loads it."""

    def saved_and_loaded(book, *changes, settings=None):
        content = io.BytesIO()
        book.save(content)
        with zipfile.ZipFile(content) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        for name, old, new in changes:
            parts[name], count = re.subn(old, new, parts.get(name, ""), count=1)
            assert count
        with zipfile.ZipFile(tmp_path / "Net.XLSX", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return trunkline.load(tmp_path, settings=settings)

    return saved_and_loaded


def assert_is_the_clean_network(study):
    nodes, pipes = study.network.nodes, study.network.tables["pipes"]
    assert (list(nodes.id), list(nodes.height)) == (["1", "2", "تهران"], [0, 12.5, -3])
    assert (list(pipes.length), list(pipes.diameter)) == ([6125, 10000], [0.3, 0.25])


def test_a_folder_with_one_workbook_and_its_lock_file(load, tmp_path):
    (tmp_path / "~$Net.xlsx").write_bytes(b"\5me")
    assert_is_the_clean_network(load(workbook()))
    workbook().save(tmp_path / "copy.xlsx")
    with pytest.raises(InputError, match="must hold one workbook"):
        trunkline.load(tmp_path)
    assert_is_the_clean_network(trunkline.load(tmp_path / "copy.xlsx"))


def test_titles_margins_and_sheets_that_are_no_tables(load):
    rows = [["Pipes of the town"], [], *([None, *row] for row in PIPES), [None, " "]]
    book = workbook(pipes=rows, Sheet3=[], **{"Read me": [["Ask the planning office."]]})
    book["pipes"].merge_cells("A1:E1")
    book["pipes"].title = " PIPES "
    assert_is_the_clean_network(load(book))


def test_a_wrong_declared_size_cuts_nothing_off(load):
    assert_is_the_clean_network(load(workbook(), (PIPES_PART, 'ref="A1:D3"', 'ref="A1:B2"')))


def test_numbers_stored_as_text_with_decimal_commas(load):
    book = workbook()
    book["nodes"]["B3"], book["pipes"]["C2"] = "12,5", "6,125"
    assert_is_the_clean_network(load(book))


def test_a_formula_counts_as_its_saved_result(load):
    book = workbook()
    book["pipes"]["C3"], book["pipes"]["E1"], book["pipes"]["E2"] = "=2*5", "status", '=""'
    results = [
        (PIPES_PART, r"<f>2\*5</f><v ?/?>(</v>)?", "<f>2*5</f><v>10</v>"),
        (PIPES_PART, '<c r="E2"', '<c r="E2" t="str"'),
    ]
    assert_is_the_clean_network(load(book, *results))


def test_a_zero_that_stands_in_for_a_result_is_refused(load):
    book = workbook()
    book["nodes"]["B3"] = "=5*2.5"
    with pytest.raises(InputError, match="cell B3: a formula with no saved result"):
        load(book, ("xl/worksheets/sheet1.xml", "</f><v ?/?>(</v>)?", "</f><v>0</v>"))


def test_all_cells_that_could_be_misread_come_at_once(load):
    book = workbook(pipes=[*PIPES, [1, 2, 3, 100], [1, 2, 4], [1, 9, 5, 100]])
    sheet = book["pipes"]
    sheet["C2"], sheet["C3"], sheet["A3"] = "=2*3", "#REF!", datetime.date(2024, 1, 2)
    sheet.merge_cells("D4:D5")
    with pytest.raises(InputError) as caught:
        load(book)
    expected = [
        "row 2, cell C2: a formula with no saved result",
        "row 3, cell A3: holds the date or time 2024-01-02",
        "row 3, cell C3: holds the error #REF!",
        "row 4: the cells D4:D5 are merged",
        "row 6 (1-9), column 'to': '9' is not in nodes",
    ]
    for fault, part in zip(sorted(caught.value.faults), expected, strict=True):
        assert f"Net.XLSX, sheet 'pipes', {part}" in fault


def test_ignored_columns_and_sheets_may_hold_anything(load):
    book = workbook(sums=[["all"], ["=1+1"]])
    book["pipes"]["E1"], book["pipes"]["E2"] = "Laid", datetime.date(1975, 5, 1)
    assert_is_the_clean_network(load(book, settings={"network.ignore": ["sums", "pipes.laid"]}))


def test_a_period_may_be_named_by_a_date(load):
    book = workbook(periods=[["period", "duration [h]"], [datetime.date(2030, 1, 1), 24]])
    assert list(load(book).network.periods.id) == ["2030-01-01"]


@pytest.mark.parametrize("header", ["relative_density", "relative_density [%]"])
def test_a_percent_cell_counts_as_it_is_shown(load, header):
    book = workbook(gases=[["id", header], [7, 0.57]])
    book["gases"]["B2"].number_format, book["gases"]["A2"].number_format = "0.0%", "000"
    gases = load(book).network.gases
    assert (gases.id[0], gases.relative_density[0]) == ("007", 0.57)


def test_a_percent_sign_that_only_decorates_does_not_scale(load):
    book = workbook(gases=[["id", "relative_density [%]"], ["g", 57]])
    book["gases"]["B2"].number_format = '0"%"'
    assert load(book).network.gases.relative_density[0] == 0.57


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ((PIPES_PART, "<worksheet", '<!DOCTYPE w [<!ENTITY a "b">]><worksheet'), "XML entities"),
        ((PIPES_PART, "<sheetData>", "<a>" * 99 + "</a>" * 99 + "<sheetData>"), "nested more"),
        (("xl/padding.bin", "^", " " * 10**7), "expands to 10 MiB"),
        ((PIPES_PART, '<row r="3"', '<row r="999999999999"'), "more than 2,000,000 rows"),
        ((PIPES_PART, "</sheetData>", ""), "damaged workbook"),
    ],
    ids=["entities", "nesting", "expansion", "rows", "damage"],
)
def test_a_workbook_past_the_limits_is_refused(load, change, message):
    with pytest.raises(InputError, match=f"Net.XLSX.*{message}"):
        load(workbook(), change)


@pytest.mark.parametrize("name", ["old.xls", "locked.xlsx", "open.ods"])
def test_other_workbooks_are_told_how_to_save(tmp_path, name):
    (tmp_path / name).write_bytes(b"\xd0\xcf\x11\xe0")
    with pytest.raises(InputError, match=r"Save it as \.xlsx"):
        trunkline.load(tmp_path / name)


def test_written_text_stays_text_and_numbers_keep_every_digit(tmp_path):
    names, numbers = ["=1+1", "#N/A", "007", "1-2"], np.array([0.1 + 0.2, 1 / 3, np.nan, -1e-300])
    files = ExcelWriter().files([Sheet("nodes", {"id": names, "x [m]": numbers})])
    path = tmp_path / "network.xlsx"
    path.write_bytes(files[path.name])
    cells = openpyxl.load_workbook(path)["nodes"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in cells] == [(name, "s") for name in names]
    read = ExcelReader().read([path]).sheets[0]
    assert list(read.columns["x [m]"]) == [0.1 + 0.2, 1 / 3, "", -1e-300]


def test_text_that_no_cell_can_hold_is_refused():
    with pytest.raises(InputError, match="control character"):
        ExcelWriter().files([Sheet("nodes", {"id": ["a\x1bb"]})])
