"""What names, sidecars and headers say of a scan's files."""

import json

import pytest

from bidsapp.dataset.candidates import Drawback, runs_of
from bidsapp.errors import DataError
from tests.heads import candidates_of, dataset, head

COARSE = head(8.0)


def ranked(tmp_path, files, validate=True):
    """`files` maps the middle of a T1w's name to its sidecar."""
    for name, sidecar in files.items():
        dataset(
            tmp_path,
            {f"sub-1_{name}_T1w.nii": COARSE, f"sub-1_{name}_T1w.json": json.dumps(sidecar)},
        )
    return candidates_of(tmp_path, validate)["T1w"]


def short(runs):
    return [[file.path.name[6:-8] for file in echoes] for echoes in runs]


@pytest.mark.parametrize(
    ("name", "sidecar", "expected"),
    [
        ("chunk-1", {"BodyPart": "BRAIN", "InversionTime": 0.9}, Drawback.NONE),
        ("chunk-1", {"BodyPartExamined": "HeadNeck"}, Drawback.NONE),
        ("chunk-1", {"bodypart": "cspine"}, Drawback.OTHER_BODY_PART),
        *((f"ce-{label}", {}, Drawback.NONE) for label in ("none", "NoGad", "pre", "native")),
        ("ce-gd", {}, Drawback.PERHAPS_AGENT),
        ("ce-x", {"ContrastBolusIngredient": "NONE"}, Drawback.NONE),
        ("run-2", {"ContrastBolusIngredient": "Gadolinium"}, Drawback.AGENT),
        ("run-2", {"ContrastBolusAgent": "Dotarem"}, Drawback.AGENT),
        ("acq-a", {"ImageType": ["DERIVED", "PRIMARY", "T1 MAP"]}, Drawback.OTHER_KIND),
        ("acq-a", {"ImageType": "ORIGINAL\\PRIMARY\\LOCALIZER"}, Drawback.OTHER_KIND),
        ("acq-a", {"ImageType": ["DERIVED", "PRIMARY", "MPR"]}, Drawback.REFORMATTED),
        *((f"acq-{label}", {}, Drawback.OTHER_KIND) for label in ("INV1", "mp2rageinv2", "T1map")),
        *((f"acq-{label}", {}, Drawback.NONE) for label in ("UNIDEN", "inv2uni", "inv1100", "t1")),
        ("acq-a", {"InversionTime": 2500}, Drawback.OTHER_KIND),
        ("acq-a", {"InversionTime": 2.5, "ImageType": ["DERIVED", "UNI"]}, Drawback.NONE),
        ("acq-a", {"InversionTime": [{}], "ImageType": 3, "BodyPart": None}, Drawback.NONE),
    ],
)
def test_what_a_name_and_a_sidecar_hold_against_a_file(tmp_path, name, sidecar, expected):
    (file,) = ranked(tmp_path, {name: sidecar})
    assert file.drawbacks == expected


def test_a_second_inversion_gives_the_first_away(tmp_path):
    files = {"acq-a": {"InversionTime": 0.7}, "acq-b": {"InversionTime": 2.5}, "acq-c": {}}
    assert [file.rank > 0 for file in ranked(tmp_path, files)] == [True, True, False]


def test_runs_of_echoes_without_the_phase(tmp_path):
    names = [
        f"run-{r}_echo-{e}_part-{p}" for r in (10, 2) for e in (1, 2) for p in ("mag", "phase")
    ]
    files = ranked(tmp_path, {name: {} for name in names})
    assert short(runs_of(files)) == [
        [f"run-{r}_echo-{e}_part-mag" for e in (1, 2)] for r in (2, 10)
    ]
    assert [file.fault for file in files].count("not a magnitude image") == 4


def test_a_real_part_is_an_image_unless_it_is_half_of_one(tmp_path):
    files = ranked(tmp_path, {"acq-a_part-real": {}, "part-real": {}, "part-imag": {}})
    assert short(runs_of(files)) == [["acq-a_part-real"]]


def test_names_outside_bids_need_the_flag_and_are_kept_apart(tmp_path):
    files = {"mine-x": {}, "mine-y": {}}
    with pytest.raises(DataError, match="--skip-bids-validation"):
        ranked(tmp_path, files)
    assert short(runs_of(ranked(tmp_path, files, validate=False))) == [["mine-x"], ["mine-y"]]
