"""The viewer: its voxels, and the page under a pointer and keys."""

import base64
import csv
import io
import json
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

from bidsapp.imaging.grids.resample import resample_labels
from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import DOUBTS, Label
from bidsapp.reports import viewer
from bidsapp.reports.layers import Outlines, doubts_layer, labels_layer, mask_layer
from bidsapp.reports.pages import SCRIPT_START
from bidsapp.surfaces.icosphere import icosphere
from tests.heads import moved, rigid
from tests.pages import (
    LABELS,
    MARKUP,
    add_result,
    drawn,
    open_viewer,
    phantom,
    phantom_script,
    press,
    texts,
    until,
    window,
)

RED, BLUE, GREY = (1, 0, 0), (0, 0, 1), (0, 0, 0)


def unpacked(script):
    content = json.loads(script.removeprefix(SCRIPT_START).rstrip(";\n"))
    affine, layers = np.array([*content["affine"], [0, 0, 0, 1]]), {}
    for layer in content["layers"]:
        places = np.frombuffer(zlib.decompress(base64.b64decode(layer["voxels"])), np.uint8)
        layers[layer["name"]] = Volume(places.reshape(content["shape"]), affine)
    return layers


@given(st.tuples(*[st.floats(-170, 170)] * 3), st.permutations([1, 2, 3]), st.booleans())
def test_the_voxels_are_the_scans_own_with_the_brain_upright(degrees, order, flipped):
    turn, storage = rigid(degrees, (5, -9, 30)), np.eye(4)[:, [*(n - 1 for n in order), 3]]
    storage[0] *= -1 if flipped else 1
    image, mask, dseg = (moved(volume.stored_like(storage), turn) for volume in phantom())
    layers = [labels_layer("Structures", dseg, LABELS, {})]
    found = unpacked(viewer.viewer_script({"T1w": image}, mask, turn, layers))["structures"]
    upright = phantom()[2]
    assert (found.data == np.searchsorted([0, 12, 700], upright.data)).all()
    assert found.affine == pytest.approx(turn @ upright.affine, abs=1e-4)


@pytest.mark.parametrize(("limit", "value"), [("MAX_BYTES", 7000), ("MAX_VOXELS", 10_000)])
def test_a_scan_that_is_too_large_is_shown_coarser(monkeypatch, limit, value):
    monkeypatch.setattr(viewer, limit, value)
    image, mask, dseg = phantom()
    noisy = image.like(np.random.default_rng(0).uniform(0, 100, image.data.shape))
    layers = [labels_layer("Structures", dseg, LABELS, {})]
    script = viewer.viewer_script({"T1w": noisy}, mask, np.eye(4), layers)
    found = unpacked(script)["structures"]
    assert value / 2 < (len(script) if limit == "MAX_BYTES" else found.data.size) <= value
    assert found.data.size < image.data.size
    assert ((found.data == 1) == (resample_labels(dseg, found.grid).data == 12)).all()


def test_each_doubt_is_drawn_from_its_own_grid():
    _, mask, _ = phantom()
    top = mask.crop(np.s_[0:32, 0:40, 13:15])
    codes = doubts_layer({DOUBTS[0]: mask, DOUBTS[1]: top}).codes_on(mask.grid)
    np.testing.assert_array_equal(codes > 0, mask.data)
    assert set(np.nonzero(codes == 2)[2]) == {13, 14}


@pytest.fixture
def page(browser, tmp_path):
    flags = ["A <i>box</i> is odd.", "It has no place."]
    places = {flags[0]: {"figure": "structures", "labels": ["Left-Box", MARKUP]}}
    path = add_result(tmp_path / "a #1 é", "sub-01", phantom_script(), flags=flags, places=places)
    browser.get_log("browser")
    open_viewer(browser, path)
    yield browser
    assert browser.get_log("browser") == []


def canvas(browser, plane):
    return browser.find_elements("css selector", ".plane canvas")[plane]


def at(browser, plane, right_mm, up_mm):
    """From the middle of a plane, in pixels. The phantom's longest side has 80 mm."""
    scale = min(canvas(browser, plane).size.values()) / 80
    return round(right_mm * scale), round(-up_mm * scale)


def pixel(browser, plane, *mm):
    drawn(browser)
    picture = Image.open(io.BytesIO(canvas(browser, plane).screenshot_as_png)).convert("RGB")
    x, y = at(browser, plane, *mm)
    return picture.getpixel((picture.width // 2 + x, picture.height // 2 + y))


def hue(browser, plane, *mm):
    rgb = pixel(browser, plane, *mm)
    return tuple(int(part > min(rgb) + 60) for part in rgb)


def slices(browser):
    drawn(browser)
    return [int(text.split()[0]) for text in texts(browser, ".plane output")]


def test_a_flag_leads_to_its_place_which_every_plane_shows_on_its_side(page):
    assert texts(page, ".notice a") == ["A <i>box</i> is odd.", "Left-Box", MARKUP]
    assert texts(page, ".plane b") == [*"LRAP", *"LRSI", *"PASI"]
    press(page, "1")
    page.find_element("link text", "A <i>box</i> is odd.").click()
    assert texts(page, "#under strong") == ["Left-Box 2.52 ml"]
    assert slices(page)[1:] == [31, 8]
    places = [(0, -20, 26), (1, -20, 14), (2, 26, 14), (0, 20, 26), (1, -20, -14), (2, -26, 14)]
    assert [hue(page, *place) for place in places] == [RED] * 3 + [GREY] * 3
    page.find_element("link text", MARKUP).click()
    assert (texts(page, "#under strong"), hue(page, 0, 20, -26)) == ([MARKUP], BLUE)


def test_a_mesh_is_drawn_where_each_plane_cuts_it(browser, tmp_path):
    image, mask, _ = phantom()
    # In the world, the planes meet at 24, 40, 24.
    ball = icosphere(3).like(15 * icosphere(3).points + (33, 45, 24))
    outlines = [Outlines("surfaces", "Surfaces", {Label(1, "Ball", "#ff0000"): [ball]})]
    script = viewer.viewer_script({"T1w": image}, mask, np.eye(4), [mask_layer(mask)], outlines)
    open_viewer(browser, add_result(tmp_path, "sub-01", script))
    press(browser, "2")
    drawn(browser)
    assert texts(browser, "#legend span") == ["Ball"]
    for plane, centre, radius in ((0, (2, 6), 15), (1, (2, 1), 200**0.5), (2, (6, 1), 12)):
        rgb = np.array(Image.open(io.BytesIO(canvas(browser, plane).screenshot_as_png)), int)
        rows, columns = np.nonzero(rgb[..., 0] > rgb[..., 1] + 100)
        mm = (
            np.stack([columns - rgb.shape[1] / 2, rgb.shape[0] / 2 - rows]).T
            * 80
            / min(rgb.shape[:2])
        )
        assert len(mm) > 200
        assert np.linalg.norm(mm - centre, axis=1) == pytest.approx(radius, abs=0.7)


def test_keys_change_the_overlay_and_the_image(page):
    page.find_element("link text", "Left-Box").click()
    inside, block = (0, -20, 26), (0, 20, 26)
    assert [press(page, key) or hue(page, *inside) for key in "hhoo12"] == [
        *(GREY, RED, GREY, RED, GREY, RED)
    ]
    press(page, "h")
    assert pixel(page, *inside) > pixel(page, *block)
    press(page, "t")
    assert pixel(page, *inside) < pixel(page, *block)


def test_the_wheel_a_drag_and_the_keys_reach_every_slice(page):
    assert slices(page) == [13, 21, 13]
    wheel = ScrollOrigin.from_element(canvas(page, 1))
    ActionChains(page, 0).scroll_from_origin(wheel, 0, -120).perform()
    until(page, lambda: slices(page) == [13, 22, 13])
    press(page, Keys.DOWN * 3 + Keys.LEFT + Keys.PAGE_UP * 2)
    assert slices(page) == [24, 19, 13]
    press(page, Keys.PAGE_DOWN * 3)
    assert slices(page) == [1, 19, 13]
    drag = ActionChains(page, 0).click_and_hold(canvas(page, 1))
    drag.move_by_offset(*at(page, 1, 17, -11)).release().perform()
    assert slices(page) == [7, 19, 25]
    hover = ActionChains(page, 0).move_to_element_with_offset(
        canvas(page, 0), *at(page, 0, 17, -21)
    )
    hover.perform()
    assert texts(page, "#under strong, #where") == [MARKUP, "48, 18, 12 mm"]
    assert page.execute_script("return scrollY") == 0


def test_zoomed_planes_follow_the_crosshair(page):
    press(page, "++++")
    page.execute_script("viewer.step(viewer.planes[1], 10)")
    press(page, Keys.LEFT + Keys.UP * 5 + Keys.LEFT + Keys.DOWN * 5)
    assert slices(page) == [18, 31, 8]
    assert [hue(page, plane, 3, 3) for plane in range(3)] == [RED] * 3
    before = page.execute_script("return viewer.planes[0].layout")
    ActionChains(page, 0).move_to_element_with_offset(canvas(page, 0), 150, -90).click().perform()
    assert page.execute_script("return viewer.planes[0].layout") == before
    crossing = page.execute_script("return viewer.planes[1].crossing")
    assert crossing == pytest.approx(
        [canvas(page, 1).size[n] / 2 for n in ("width", "height")], abs=1
    )


def test_on_a_small_screen_the_readout_stays_above_the_rating_bar(page):
    with window(page, 1366, 600):
        drawn(page)
        script = "return document.querySelector(arguments[0]).getBoundingClientRect().toJSON()"
        readout, bar = (page.execute_script(script, name) for name in (".readout", "#rating"))
        assert 0 < readout["top"] < readout["bottom"] <= bar["top"] + 1


@pytest.mark.parametrize("mm3", [2125.0, 2375.0, 4244.96, 123456.7])
def test_the_viewer_rounds_a_volume_as_the_table_does(browser, tmp_path, mm3):
    image, mask, dseg = phantom()
    layers = [labels_layer("Structures", dseg, LABELS, {"Left-Box": mm3})]
    script = viewer.viewer_script({"T1w": image}, mask, np.eye(4), layers)
    open_viewer(browser, add_result(tmp_path, "sub-1", script, volumes={"Left-Box": round(mm3, 1)}))
    browser.execute_script("viewer.reveal('structures', 'Left-Box')")
    name, *_, ml = texts(browser, ".volumes td")
    assert texts(browser, "#under strong") == [f"{name} {ml} ml"]


def test_a_viewer_whose_file_is_gone_says_so(browser, tmp_path):
    path = add_result(tmp_path, "sub-01", phantom_script())
    next(tmp_path.glob("sub-01/figures/*.js")).unlink()
    browser.get(path.as_uri())
    until(
        browser, lambda: "sub-01_viewer.js is missing" in browser.find_element("id", "under").text
    )


def test_a_real_head_has_every_overlay_with_the_tables_volumes(demo, browser):
    script = (demo.output / "sub-colin/figures/sub-colin_viewer.js").read_text()
    layers, dseg = unpacked(script), demo.image("desc-DKT_dseg")
    assert len(script) < 5e6
    parcels = resample_labels(dseg, layers["parcels"].grid).data
    assert np.count_nonzero(layers["parcels"].data == 62) == np.count_nonzero(dseg.data == 2035)
    assert set(parcels[layers["parcels"].data == 62]) == {2035}
    thickness = resample_labels(demo.image("desc-cortex_thickness"), layers["parcels"].grid).data
    assert np.abs(layers["thickness"].data / 10 - thickness.clip(0, 8)).max() < 0.055
    *_, template = layers.values()
    assert np.isin(parcels[template.data == 3], (4, 43, 14, 15)).mean() > 0.85

    open_viewer(browser, demo.output / "sub-colin.html")
    assert [text[1:].split()[0] for text in texts(browser, "#layers button")] == [
        *("Mask", "Tissues", "Structures", "Parcels", "Thickness", "Lesions", "Template")
    ]
    browser.execute_script("viewer.reveal('structures', 'Left-Putamen')")
    (mm3,) = [
        float(row["volume_mm3"])
        for row in csv.DictReader(demo.path("volumes.tsv").read_text().splitlines(), delimiter="\t")
        if row["name"] == "Left-Putamen"
    ]
    name, ml, _ = texts(browser, "#under strong")[0].split()
    assert (name, float(ml)) == ("Left-Putamen", pytest.approx(mm3 / 1000, abs=0.006))
    assert -35 < int(texts(browser, "#where")[0].split(",")[0]) < -15
