"""The pages in a real browser, with no network."""

import shutil

import pytest

from bidsapp.outputs.names import ScanId
from bidsapp.reports.cohort import Member, mark_outliers
from bidsapp.reports.group import write_group_report
from tests.heads import DEMO, run


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_the_subjects_report_is_whole_after_a_move(demo, browser, tmp_path):
    output = shutil.copytree(demo.output, tmp_path / "moved #1")
    (output / "sub-colin.html").unlink()
    assert run(DEMO, output, "participant", "--reports-only").returncode == 0
    browser.get_log("browser")
    browser.get((output / "sub-colin.html").as_uri())
    assert texts(browser, "h1 + .notice strong") == ["No flags."]
    assert [title for title in texts(browser, "h3") if title != "Repairs and choices"] == [
        "Brain mask",
        "Tissues",
        "Structures",
        "Lesions",
        "Parcels",
        "Parcels on the cortex",
        "Thickness",
        "Normalisation to MNI152NLin2009aSym",
        "Volumes",
        "Quality measures",
        "Cortex",
        "Methods",
    ]
    assert (
        browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
        == [1620] * 10 + [980] * 4 + [1620] * 2
    )
    links = "[...document.querySelectorAll('nav a')]"
    assert browser.execute_script(
        f"return {links}.every(a => document.getElementById(a.hash.slice(1)))"
    )
    assert browser.get_log("browser") == []

    overlay = browser.find_element("css selector", ".pair .front")
    assert overlay.value_of_css_property("opacity") == "1"
    browser.find_element("css selector", ".pair").click()
    assert overlay.value_of_css_property("opacity") == "0"


@pytest.fixture
def members():
    members = [
        Member(
            ScanId(f"{n:03}"), "ok", [], "adult", {"brain": 1e6 + 1000 * n}, {"cnr": 2 + n / 500}
        )
        for n in range(250)
    ]
    members[7].volumes["brain"] = 3e5
    members[8].measures["cnr"] = 9.0
    members[9].status, members[9].notes = "flagged", ["</script><b>look</b>"]
    members[10] = Member(ScanId("010"), "failed", ["truncated"])
    mark_outliers(members)
    return members


def test_an_outlier_lies_far_out_on_the_bad_side(members):
    assert {m.scan.subject: m.outliers for m in members if m.outliers} == {"007": ["brain"]}


def test_the_cohorts_page_ranks_sorts_filters_and_turns(members, browser, tmp_path):
    browser.get(write_group_report(tmp_path, members).as_uri())

    def names():
        return texts(browser, "td:first-child")

    assert names()[:4] == ["sub-010", "sub-009", "sub-007", "sub-000"]
    assert "</script><b>look</b>" in texts(browser, "td p")
    assert texts(browser, "figcaption") == ["cnr", "brain"]
    for first in ("sub-007", "sub-249"):
        browser.find_element("xpath", "//button[.='brain (ml)']").click()
        assert names()[0] == first
    browser.find_element("id", "next").click()
    assert (len(names()), names()[-1]) == (50, "sub-010")
    browser.find_element("id", "search").send_keys("flagged")
    assert names() == ["sub-009"]
