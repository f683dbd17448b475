"""Thickness on fsaverage across a cohort: on its page, and in the manual's comparison."""

import base64
import io
import re

import numpy as np
import pytest
from PIL import Image

from bidsapp.labels import SIDES
from bidsapp.outputs.gifti import shape_gifti, write_gifti
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.ratings import Rating
from bidsapp.reports.average import average_thickness
from bidsapp.reports.cohort import Member
from bidsapp.reports.views import HEIGHT, WIDTH, thickness_colours
from bidsapp.surfaces.fsaverage import fsaverage
from bidsapp.surfaces.mesh import lengths
from tests.heads import ROOT, save


def add_member(output, subject, *sides):
    for side, mm in zip(SIDES, sides, strict=True):
        image = shape_gifti(mm * fsaverage(side).cortex, side, "thickness")
        write_gifti(image, output / ScanId(subject).average_thickness(side))
    return Member(ScanId(subject), "ok", [], has_surfaces=True)


def test_the_mean_leaves_out_zeros_failed_scans_and_damaged_files(tmp_path):
    values = {"a": (1.0, 3.0), "b": (2.0, 0.0), "c": (1.5, 4.0), "bad": (5.0, 1.0), "cut": (5, 1)}
    members = [add_member(tmp_path, subject, *mm) for subject, mm in values.items()]
    members[3].rating = Rating("fail", None)
    path = tmp_path / ScanId("cut").average_thickness(SIDES[1])
    save(path.read_bytes()[:700], path)
    shown = average_thickness(tmp_path, [*members, Member(ScanId("none"), "ok", [])])
    assert shown["count"] == 3
    assert shown["problems"] == [
        f"Left out of the mean thickness: {path.name}: not a whole GIFTI file"
    ]
    picture = np.array(Image.open(io.BytesIO(base64.b64decode(shown["picture"]))), float)
    seen, expected = (
        picture[HEIGHT // 3, [WIDTH // 2, 3 * WIDTH // 2]],
        thickness_colours(np.array([1.5, 3.5])),
    )
    assert seen / lengths(seen)[:, None] == pytest.approx(
        expected / lengths(expected)[:, None], abs=0.02
    )
    assert average_thickness(tmp_path, [members[3]]) is None


def test_the_manuals_comparison_finds_a_thinning_where_it_is(tmp_path, monkeypatch):
    rng, rows = np.random.default_rng(0), ["participant_id\tgroup\tage"]
    distances = lengths(
        fsaverage(SIDES[0]).inflated.points - fsaverage(SIDES[0]).inflated.points[4]
    )
    for number, age in enumerate(rng.integers(20, 80, 16)):
        mm = rng.normal(2.9 - age / 150, 0.3, len(distances)) - number % 2 * 0.5 * (distances < 15)
        add_member(tmp_path / "OUTPUT_DIR", str(number), mm, mm)
        rows.append(f"sub-{number}\t{('control', 'patient')[number % 2]}\t{age}")
    save("\n".join(rows), tmp_path / "BIDS_DIR" / "participants.tsv")
    monkeypatch.chdir(tmp_path)
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/surfaces.md").read_text(), re.DOTALL)
    exec(code, names := {})
    assert (names["t"][distances < 10] < 0).all()
    assert np.count_nonzero(names["t"][distances > 35]) <= 2  # by chance, in one study of twenty
    assert (tmp_path / "left.png").stat().st_size > 10_000
