"""Rating scans in a browser, and the file's way through the group level."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st
from selenium.webdriver import Keys

from bidsapp.cli.group import run_group
from bidsapp.errors import DataError
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import read_ratings
from bidsapp.settings import Settings
from bidsapp.tables import write_table
from tests.heads import dataset, save
from tests.pages import MARKUP, add_result, press, saved_by, texts, until

HEADER = "participant_id\tsession_id\trating\tnote\n"
NAMES = ["sub-10", "sub-2", "sub-3_ses-a", "sub-3_ses-b"]
SCANS = [*map(ScanId.parse, NAMES)]


@pytest.fixture
def out(tmp_path):
    for name in NAMES:
        add_result(tmp_path / "out", name, flags=["Odd."] * (name == "sub-3_ses-b"))
    return tmp_path / "out"


def group(out):
    bids = dataset(out.with_name("bids"), {f"{name}_T1w.nii": "" for name in NAMES})
    return run_group(Settings(bids, out))


def shown(browser):
    return [*texts(browser, "#rated"), *texts(browser, "#verdicts [aria-pressed=true]")]


def visit(browser, page):
    browser.get(page.as_uri())
    until(browser, lambda: "of 4 rated" in texts(browser, "#progress")[0])


def walk(browser, keys, then):
    press(browser, keys)
    until(
        browser, lambda: shown(browser)[:1] == [then] and "of 4" in texts(browser, "#progress")[0]
    )


def test_ratings_go_from_keys_through_the_file_into_the_tables(out, browser):
    note = f'=1+1 "fpdn" {MARKUP} é'
    visit(browser, out / "sub-2.html")
    walk(browser, "pn", "sub-10")
    walk(browser, f"dfc{note}{Keys.ENTER}n", "sub-3_ses-a")
    walk(browser, "n", "sub-3_ses-b")
    walk(browser, "dn", "sub-2")
    browser.refresh()
    assert shown(browser) == ["sub-2", "PPass"]
    until(browser, lambda: texts(browser, "#progress") == ["3 of 4 rated, 3 unsaved"])

    saved = saved_by(browser, out, lambda: press(browser, "s")).read_text()
    assert [*csv.reader(saved.splitlines(), delimiter="\t")][1:] == [
        ["sub-2", "n/a", "pass", "n/a"],
        ["sub-3", "ses-b", "doubtful", "n/a"],
        ["sub-10", "n/a", "fail", f"'{note}"],
    ]
    assert saved.startswith(HEADER)
    assert texts(browser, "#progress") == ["3 of 4 rated, 0 unsaved"]
    assert group(out) == 0
    assert (out / "ratings.tsv").read_text() == saved
    for name in ("qc", "volumes", "cortex"):
        rows = [
            *csv.DictReader((out / f"group_{name}.tsv").read_text().splitlines(), delimiter="\t")
        ]
        assert [row["rating"] for row in rows] == ["fail", "pass", "n/a", "doubtful"]
        assert rows[0]["note"] == f"'{note}"
    browser.execute_script("localStorage.clear()")
    visit(browser, out / "group.html")
    assert texts(browser, "#table td:nth-child(4)") == ["doubtful", f"fail{note}", "pass", ""]
    assert "ratings.tsv" in (out / ".bidsignore").read_text().split()


def test_neither_the_file_nor_the_browser_undoes_a_later_rating(out, browser, tmp_path):
    visit(browser, out / "sub-2.html")
    saved_by(browser, out, lambda: press(browser, "ps"))
    press(browser, "d")
    group(out)
    visit(browser, out / "sub-2.html")
    assert shown(browser) == ["sub-2", "DDoubtful"]

    elsewhere = f"{HEADER}sub-2\tn/a\tfail\tby a colleague\nsub-gone\tn/a\tpass\tn/a\n"
    save(elsewhere, out / "ratings.tsv")
    group(out)
    visit(browser, out / "sub-2.html")
    assert shown(browser) == ["sub-2", "FFail"]
    saved = saved_by(browser, tmp_path, lambda: press(browser, "ps"))
    assert saved.read_text() == elsewhere.replace("fail", "pass")

    browser.get(add_result(tmp_path / "another study", "sub-2").as_uri())
    assert shown(browser) == ["sub-2"]


@given(st.text(st.sampled_from("a é\t\n\"'=+-@,;#<"), min_size=1))
def test_a_note_reads_as_it_was_written(tmp_path_factory, note):
    folder = tmp_path_factory.getbasetemp() / "notes"
    row = {"participant_id": "sub-2", "session_id": None, "rating": "pass", "note": note}
    write_table(folder / "ratings.tsv", [*row], [row])
    assert read_ratings(folder, SCANS) == {ScanId("2"): ("pass", " ".join(note.split()) or None)}


def test_rows_are_found_as_a_spreadsheet_leaves_them(tmp_path):
    rows = "Rating;Participant ID;session_id\r\nPass ;7;\r\nFAIL;SUB-3;\r\npass;3;B\r\n;sub-2;\r\n"
    save(rows.encode("utf-16"), tmp_path / "ratings.tsv")
    found = read_ratings(tmp_path, [*SCANS, ScanId("007")])
    assert {str(scan): rating for scan, (rating, _) in found.items()} == {
        "sub-007": "pass",
        "sub-3_ses-a": "fail",
        "sub-3_ses-b": "pass",
    }


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{HEADER}sub-2\tn/a\tgood\t\n", "sub-2 is rated 'good'"),
        (f"{HEADER}sub-2\t\tpass\t\n2\tn/a\tfail\t\n", "sub-2 has two rows that differ"),
        (f"{HEADER}\t\tfail\t\n", "names no participant"),
        ("participant_id\tverdict\nsub-2\tpass\n", "no rating column"),
        (f"{HEADER}sub-2\t\tpass\tgrün\n".encode("cp1252"), "unknown code page"),
    ],
)
def test_a_file_that_cannot_be_read_stops_the_group_level(out, text, cause):
    save(text, out / "ratings.tsv")
    with pytest.raises(DataError, match=f"ratings.tsv: .*{cause}"):
        group(out)
    assert not list(out.glob("group*"))
