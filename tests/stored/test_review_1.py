"""Format 1 of a viewer's voxels and of ratings. Never rewrite the files of review-1/."""

from pathlib import Path

from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import read_ratings
from tests.pages import add_result, open_viewer, texts

STORED = Path(__file__).with_name("review-1")


def test_saved_ratings_are_still_read():
    assert read_ratings(STORED, []) == {
        ScanId("01"): ("doubtful", '- a "ring" of 2 mm'),
        ScanId("02", "a"): ("fail", None),
    }


def test_a_new_page_still_shows_the_voxels_and_the_browsers_ratings(browser, tmp_path):
    page = add_result(tmp_path, "sub-01", (STORED / "viewer.js").read_text())
    open_viewer(browser, page)
    entry = f"anatseg ratings 1 {tmp_path}/", (STORED / "browser.json").read_text()
    browser.execute_script("localStorage.setItem(...arguments)", *entry)
    open_viewer(browser, page)
    browser.execute_script("viewer.reveal('structures', 'Left-Box')")
    assert texts(browser, "#under strong, #where") == ["Left-Box 2.52 ml", "14, 60, 30 mm"]
    assert texts(browser, "#verdicts [aria-pressed=true]") == ["PPass"]
    assert browser.find_element("id", "note").get_property("value") == "seen again"
