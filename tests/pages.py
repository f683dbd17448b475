"""Small output folders, and using their pages as a person does."""

import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from bidsapp.imaging.grids.volume import Volume
from bidsapp.labels import Label
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import Record
from bidsapp.reports.layers import labels_layer, mask_layer
from bidsapp.reports.review import list_subjects
from bidsapp.reports.subject import write_subject_report
from bidsapp.reports.viewer import viewer_script
from tests.heads import save

STORED = Path(__file__).with_name("stored") / "format-1" / "out"
RECORD = json.loads((STORED / ScanId("colin").record).read_text())
MARKUP = "</script><b>box</b>"
LABELS = [Label(12, "Left-Box", "#ff0000"), Label(700, MARKUP, "#0000ff")]


def phantom():
    """In voxels of 2 mm: a grey block, with a box at its left front top and one opposite."""
    codes, mask = np.zeros((32, 40, 24), np.int16), np.zeros((32, 40, 24), bool)
    mask[2:30, 2:38, 2:22] = True
    codes[4:11, 26:35, 15:20], codes[21:28, 5:14, 4:9] = 12, 700
    affine = np.diag([2.0, 2, 2, 1])
    return [Volume(data, affine) for data in (mask * 100.0 + 60 * (codes > 0), mask, codes)]


def phantom_script():
    image, mask, dseg = phantom()
    layers = [mask_layer(mask), labels_layer("Structures", dseg, LABELS, {"Left-Box": 2520.0})]
    images = {"T1w": image, "T2w": image.like(mask.data * (200 - image.data))}
    return viewer_script(images, mask, np.eye(4), layers)


def record(**changes):
    return Record.model_validate(RECORD | changes)


def add_result(out, name, script=None, **changes):
    """A finished scan, with its page. Without a script it has no viewer."""
    scan = ScanId.parse(name)
    viewer = scan.figure(names.VIEWER)
    files = {viewer.as_posix(): save(script, out / viewer).stat().st_size} if script else {}
    summary = RECORD["summary"] | {"T1w": f"{name}_T1w.nii (a size)"}
    own = {"figures": [], "files": files, "summary": summary}
    save(json.dumps(RECORD | own | changes), out / scan.record)
    save("{}", out / scan.anat(names.QC))
    save((STORED / "dataset_description.json").read_text(), out / "dataset_description.json")
    list_subjects(out, [scan.subject])
    return write_subject_report(out, scan.subject)


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def until(browser, condition):
    return WebDriverWait(browser, 30, 0.02).until(lambda _: condition())


def drawn(browser):
    browser.execute_async_script("requestAnimationFrame(() => setTimeout(arguments[0]))")


def press(browser, keys):
    ActionChains(browser, 0).send_keys(keys).perform()


@contextmanager
def window(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


@contextmanager
def emulated_print(browser):
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        yield
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


def open_viewer(browser, page):
    browser.get(page.as_uri())
    until(browser, lambda: texts(browser, "#layers button"))
    drawn(browser)


def saved_by(browser, folder, act):
    """The file that an action downloads."""
    behaviour = {"behavior": "allow", "downloadPath": str(folder)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    (path := folder / names.RATINGS).unlink(missing_ok=True)
    act()
    until(browser, lambda: path.exists() and path.stat().st_size)
    return path
