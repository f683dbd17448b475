"""Rating scans in a browser, and the file's way through the group level."""

import csv
import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st
from selenium.webdriver import ActionChains, Keys

from bidsapp.cli.group import run_group
from bidsapp.errors import DataError
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import read_ratings
from bidsapp.settings import Settings
from bidsapp.tables import write_table
from tests.heads import dataset, save
from tests.pages import MARKUP, add_result, phantom_script, press, saved_by, texts, until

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
    until(browser, lambda: browser.current_url.endswith(f"#{then}-viewer"))
    until(
        browser, lambda: shown(browser)[:1] == [then] and "of 4" in texts(browser, "#progress")[0]
    )


def conflicts(browser):
    return browser.find_element("id", "conflicts").text


def click(browser, text):
    browser.find_elements("xpath", f'//button[contains(., "{text}")]')[-1].click()


def rated_in_a_save(browser, folder):
    path = saved_by(browser, folder, lambda: click(browser, "Save"))
    return {str(scan): rating for scan, (rating, _) in read_ratings(path.parent, SCANS).items()}


def held(browser, out):
    entries = browser.execute_script(f"return localStorage['anatseg ratings 1 {out}/']")
    return {scan: one["rating"] for scan, one in json.loads(entries).items() if one.get("rating")}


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
    assert "has fail (by a colleague) for sub-2, and this browser had doubtful" in conflicts(
        browser
    )
    saved = saved_by(browser, tmp_path, lambda: press(browser, "ps"))
    assert saved.read_text() == elsewhere.replace("fail", "pass")

    browser.get(add_result(tmp_path / "another study", "sub-2").as_uri())
    assert shown(browser) == ["sub-2"]


@pytest.mark.parametrize("row", ["sub-2\tn/a\tpass\tn/a\n", ""])
def test_a_row_that_was_changed_or_deleted_by_hand_stays_so(out, browser, tmp_path, row):
    visit(browser, out / "sub-2.html")
    saved_by(browser, tmp_path, lambda: press(browser, "ps"))
    saved_by(browser, out, lambda: press(browser, "fs"))
    save(HEADER + row, out / "ratings.tsv")
    group(out)
    for page in ("group.html", "sub-2.html"):
        visit(browser, out / page)
        assert texts(browser, "#progress") == [
            f"{bool(row):d} of 4 rated, 0 unsaved, 1 in conflict"
        ]
        assert "for sub-2, and this browser had fail" in conflicts(browser)
    assert shown(browser) == ["sub-2", *["PPass"] * bool(row)]
    assert rated_in_a_save(browser, tmp_path) == ({"sub-2": "pass"} if row else {})
    click(browser, "Keep the file's" if row else "Use this browser's")
    assert conflicts(browser) == ""
    assert rated_in_a_save(browser, tmp_path) == {"sub-2": "pass" if row else "fail"}


def test_the_browser_holds_a_rating_until_the_file_has_it_and_no_longer(out, browser, tmp_path):
    visit(browser, out / "sub-2.html")
    saved_by(browser, tmp_path, lambda: press(browser, "ps"))
    group(out)
    visit(browser, out / "sub-10.html")
    press(browser, "f")
    assert (
        rated_in_a_save(browser, out) == held(browser, out) == {"sub-2": "pass", "sub-10": "fail"}
    )
    group(out)
    visit(browser, out / "sub-2.html")
    assert (shown(browser), held(browser, out)) == (["sub-2", "PPass"], {})
    save(HEADER, out / "ratings.tsv")
    group(out)
    visit(browser, out / "sub-2.html")
    assert texts(browser, "#progress") == ["0 of 4 rated, 0 unsaved"]


@pytest.mark.parametrize("page", ["group.html", "sub-2.html"])
def test_a_tab_from_before_the_group_level_saves_its_rows_too(out, browser, tmp_path, page):
    group(out)
    visit(browser, out / "sub-2.html")
    press(browser, "p")
    visit(browser, out / page)
    save(f"{HEADER}sub-10\tn/a\tfail\tn/a\n", out / "ratings.tsv")
    group(out)
    assert rated_in_a_save(browser, tmp_path) == {"sub-2": "pass", "sub-10": "fail"}


def test_the_participant_level_also_brings_the_file_to_the_pages(out, browser):
    save(f"{HEADER}sub-2\tn/a\tfail\tn/a\n", out / "ratings.tsv")
    (out / "logs/review.js").unlink()
    visit(browser, add_result(out, "sub-2"))
    assert shown(browser) == ["sub-2", "FFail"]


@pytest.mark.parametrize(("filed_at", "rating"), [(1, "FFail"), (3, "PPass")])
def test_a_rating_that_an_earlier_release_saved_is_kept_or_shown(out, browser, filed_at, rating):
    os.utime(save(f"{HEADER}sub-2\tn/a\tpass\tn/a\n", out / "ratings.tsv"), (filed_at, filed_at))
    group(out)
    visit(browser, out / "sub-2.html")
    entry = {
        "rating": "fail",
        "note": None,
        "seen": ["pass ", "fail "],
        "saved": True,
        "time": 2000,
    }
    stored = f"anatseg ratings 1 {out}/", json.dumps({"sub-2": entry})
    browser.execute_script("localStorage.setItem(...arguments)", *stored)
    visit(browser, out / "sub-2.html")
    assert shown(browser) == ["sub-2", rating]
    assert ("this browser had fail" in conflicts(browser)) == (rating == "PPass")


@pytest.mark.parametrize("script", [phantom_script(), None], ids=["viewer", "none"])
def test_the_session_whose_figures_are_in_sight_is_rated(browser, tmp_path, script):
    *_, page = (add_result(tmp_path, f"sub-1_ses-{name}", script) for name in "abc")
    browser.get(page.as_uri())
    browser.execute_script("document.getElementById('sub-1_ses-b-volumes').scrollIntoView()")
    press(browser, "fcblurred")
    assert shown(browser) == ["sub-1_ses-b", "FFail"]
    browser.execute_script("scrollTo(0, 0)")
    press(browser, f" too{Keys.ENTER}pn")
    assert shown(browser) == ["sub-1_ses-b", "FFail"]
    assert browser.find_element("id", "note").get_property("value") == "blurred too"
    browser.execute_script("document.getElementById('sub-1_ses-b').scrollIntoView()")
    press(browser, "nd")
    assert [*held(browser, tmp_path).items()] == [
        *zip(
            ["sub-1_ses-b", "sub-1_ses-a", "sub-1_ses-c"], ["fail", "pass", "doubtful"], strict=True
        )
    ]


def test_no_stray_key_or_click_changes_a_rating(out, browser):
    visit(browser, out / "sub-2.html")
    button = browser.find_element("css selector", "[value=pass]")
    button.click()
    press(browser, f" cfirst{Keys.TAB}fd{Keys.ENTER}")
    assert shown(browser) == ["sub-2", "PPass"]
    assert browser.find_element("id", "note").get_property("value") == "firstfd"
    button.click()
    assert shown(browser) == ["sub-2"]
    ActionChains(browser, 0).double_click(
        browser.find_element("css selector", "[value=fail]")
    ).perform()
    assert shown(browser) == ["sub-2", "FFail"]


def test_keys_in_quick_succession_rate_one_scan_after_the_other(out, browser):
    visit(browser, out / "sub-2.html")
    event = "new KeyboardEvent('keydown', {key, bubbles: true})"
    browser.execute_script(f"for (const key of 'pnf') document.body.dispatchEvent({event})")
    until(
        browser,
        lambda: browser.title.startswith("sub-10") and shown(browser) == ["sub-10", "FFail"],
    )
    assert held(browser, out) == {"sub-2": "pass", "sub-10": "fail"}


def test_n_follows_the_cohorts_table_as_it_was_left(out, browser):
    group(out)
    visit(browser, out / "sub-3.html")
    click(browser, "ses-b")
    for name in ("sub-10", "sub-2", "sub-3_ses-a"):
        walk(browser, "n", name)
    visit(browser, out / "group.html")
    assert texts(browser, "#table td:first-child") == [
        "sub-3_ses-b",
        "sub-10",
        "sub-2",
        "sub-3_ses-a",
    ]
    click(browser, "Scan")
    browser.find_element("link text", "sub-2").click()
    until(browser, lambda: shown(browser) == ["sub-2"])
    for name in ("sub-3_ses-a", "sub-3_ses-b", "sub-10"):
        walk(browser, "n", name)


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
