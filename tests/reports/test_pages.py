"""The pages in a real browser, with no network."""

import shutil

import numpy as np
import pytest
from selenium.webdriver.support.select import Select

from bidsapp.anatomy.parcel_table import INDICES
from bidsapp.cli.group import run_group
from bidsapp.outputs.names import ScanId
from bidsapp.reports.cohort import Cohort, Member
from bidsapp.reports.group import write_group_report
from bidsapp.settings import Settings
from tests.heads import DEMO, dataset, run, save
from tests.pages import (
    RECORD,
    add_result,
    emulated_print,
    open_viewer,
    phantom_script,
    texts,
    until,
    window,
)


def test_the_subjects_report_is_whole_after_a_move(demo, browser, tmp_path):
    output = shutil.copytree(demo.output, tmp_path / "moved #1")
    (output / "sub-colin.html").unlink()
    assert run(DEMO, output, "participant", "--reports-only").returncode == 0
    browser.get_log("browser")
    browser.get((output / "sub-colin.html").as_uri())
    assert texts(browser, "h1 + .notice strong") == ["Check this result before you use it."]
    assert [title for title in texts(browser, "h3") if title != "Repairs and choices"] == [
        "Brain mask",
        "Tissues",
        "Structures",
        "Parcels",
        "Parcels on the cortex",
        "Thickness",
        "Lesions",
        "Normalisation to MNI152NLin2009aSym",
        "Volumes",
        "Quality measures",
        "Cortex",
        "Methods",
    ]
    assert (
        browser.execute_script("return [...document.images].map(i => i.naturalWidth)")
        == [1620] * 8 + [980] * 4 + [1620] * 4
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


@pytest.mark.parametrize(
    ("command", "on", "off"),
    [
        ("setScriptExecutionDisabled", {"value": True}, {"value": False}),
        ("setEmulatedMedia", {"media": "print"}, {"media": ""}),
    ],
)
def test_without_scripts_and_in_print_the_figures_stand_alone(demo, browser, command, on, off):
    browser.execute_cdp_cmd(f"Emulation.{command}", on)
    try:
        browser.get((demo.output / "sub-colin.html").as_uri())
        parts = browser.find_elements("css selector", "#viewer, #rating, .front")
        assert [part.size["width"] > 500 for part in parts] == [False] * 2 + [True] * 8
    finally:
        browser.execute_cdp_cmd(f"Emulation.{command}", off)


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
    return members


def test_the_cohorts_page_ranks_sorts_filters_and_turns(members, browser, tmp_path):
    browser.get(write_group_report(tmp_path, Cohort(members)).as_uri())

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


def test_a_status_filters_as_a_whole_word_and_failed_scans_have_no_numbers(
    members, browser, tmp_path
):
    members[11] = Member(ScanId("011"), "missing", [])
    browser.get(write_group_report(tmp_path, Cohort(members)).as_uri())
    rows = [texts(browser, f"#table tr:nth-child({n}) td") for n in (1, 2)]
    assert rows == [
        ["sub-010", "", "failedtruncated", "", "n/a", "n/a"],
        ["sub-011", "", "missing", "", "n/a", "n/a"],
    ]
    assert texts(browser, "#table td:first-child a")[:2] == ["sub-010", "sub-009"]
    for words, count in (("ok", 246), ("loo", 1), ("fail", 0), ("Failed", 1), ("ok sub-01", 8)):
        (search := browser.find_element("id", "search")).clear()
        search.send_keys(words)
        assert texts(browser, "#shown")[0].endswith(f" of {count}")


def test_back_restores_the_cohorts_page_as_it_was(members, browser, tmp_path):
    save("<title>away</title>", tmp_path / "sub-249.html")
    browser.get(write_group_report(tmp_path, Cohort(members)).as_uri())
    Select(browser.find_element("id", "measure")).select_by_visible_text("cnr")
    browser.find_element("xpath", "//button[.='Scan']").click()
    browser.find_element("id", "next").click()
    browser.execute_script("onunload = () => {}")  # which keeps the page out of the cache
    browser.find_element("link text", "sub-249").click()
    until(browser, lambda: browser.title == "away")
    browser.back()
    assert texts(browser, "#measure :checked") == texts(browser, "#plot text")[-1:] == ["cnr"]
    assert texts(browser, "td:first-child") == [f"sub-{n}" for n in range(200, 250)]


def test_print_has_every_row_with_its_numbers_and_the_legends_colours(members, browser, tmp_path):
    members[9].notes = ["A long flag, which needs its room. " * 4]
    for member in members:
        member.volumes |= dict.fromkeys(("intracranial", "GM", "WM"), 5e5)
    browser.get(write_group_report(tmp_path, Cohort(members)).as_uri())
    with window(browser, 700, 1000), emulated_print(browser):
        browser.execute_script("dispatchEvent(new Event('beforeprint'))")
        last = browser.find_element("css selector", "#table tr:last-child td:last-child")
        assert (last.text, len(texts(browser, "#table tbody tr"))) == ("2.498", 250)
        assert last.rect["x"] + last.rect["width"] <= 700
        assert last.value_of_css_property("print-color-adjust") == "exact"


def test_any_measure_is_drawn_against_age_and_leads_to_its_outlier(browser, tmp_path, capsys):
    out, script, names = tmp_path / "out", phantom_script(), [f"sub-{n}" for n in range(8)]
    for number, name in enumerate(names):
        row = {"volume_mm3": 7000.0, "thickness_mm": 3 - number / 50, "area_mm2": 2000.0}
        volumes = RECORD["volumes"] | {"Left-Box": 100.0 if number == 5 else 2500.0}
        cortex, given = dict.fromkeys(INDICES, row), {"age_months": 960} if number == 7 else {}
        add_result(out, name, script, cortex=cortex, volumes=volumes, **given)
    ages = "".join(f"sub-{n}\t{20 + 5 * n if n else 'old'}\n" for n in range(8))
    files = {f"{name}_T1w.nii": "" for name in names}
    bids = dataset(tmp_path / "bids", files | {"participants.tsv": f"participant_id\tage\n{ages}"})
    assert run_group(Settings(bids, out)) == 0
    counts, *said = (line for line in capsys.readouterr().out.splitlines() if "utlier" in line)
    assert (counts[:5], counts[-1], said) == ("8 ok,", "1", ["Outliers: sub-5 (Left-Box)"])

    browser.get((out / "group.html").as_uri())
    assert texts(browser, ".boxes tr:last-child :is(td:first-child, span)") == [
        *("insula", "2.93", "2.93", "7.00", "7.00")
    ]
    browser.find_element("css selector", "[data-measure=rh_insula_thickness]").click()
    assert texts(browser, "#plot text")[-2:] == ["Age (years)", "rh_insula_thickness (mm)"]
    points = sorted(browser.find_elements("css selector", "circle"), key=lambda p: p.rect["x"])
    assert [point.get_attribute("textContent")[:5] for point in points] == names[1:]
    places = np.array([[float(p.get_attribute(name)) for name in ("cx", "cy")] for p in points])
    steps = np.diff(places, axis=0) / (places[1] - places[0])
    assert steps == pytest.approx(np.array([[1, 1]] * 5 + [[6, 1]]))
    assert places[1, 1] > places[0, 1]

    points[4].click()
    until(browser, lambda: browser.title.startswith("sub-5") and texts(browser, "#outliers a"))
    browser.find_element("link text", "Left-Box low").click()
    until(browser, lambda: texts(browser, "#under strong") == ["Left-Box 2.52 ml"])
    open_viewer(browser, add_result(out, "sub-5", script, fingerprint="computed again"))
    assert (texts(browser, "#outliers"), texts(browser, "nav a")[0]) == ([""], "Cohort")


def test_the_group_level_names_atlases_that_differ_and_tables_that_no_set_has(tmp_path, capsys):
    root, out = (
        dataset(tmp_path / "bids", {f"sub-{n}_T1w.nii": b"" for n in "123"}),
        tmp_path / "out",
    )
    for number, checksum in zip("123", "aab", strict=True):
        add_result(out, f"sub-{number}", basis={"the atlas Yeo": checksum})
    save("", out / "group_cortex_Old.tsv")
    assert run_group(Settings(root, out)) == 0
    printed = capsys.readouterr().out
    assert "in their atlas Yeo, which can bias a comparison. a: 2 of them; b: sub-3." in printed
    assert f"no set has that atlas: {out}/group_cortex_Old.tsv" in printed
