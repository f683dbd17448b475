import json
import os
from pathlib import Path

import pytest

from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.index import BROKEN
from bidsapp.dataset.scans import describe_model, passed_over, plan_scan
from bidsapp.dataset.subjects import plan_set
from bidsapp.errors import NoScansError, UsageError
from bidsapp.outputs import records
from bidsapp.outputs.names import ScanId
from bidsapp.settings import Settings
from tests.heads import dataset, head, save

COARSE = head(8.0)


def found_names(root, **options):
    """They are the same for the group level, which goes by the files' names alone."""
    settings = Settings(root, root / "out", **options)
    indexed, plain = (
        {
            str(scan): [file.path.name for own in listing.files.values() for file in own]
            for scan, listing in discover(settings, described).scans.items()
        }
        for described in (True, False)
    )
    assert {s: sorted(n) for s, n in plain.items()} == {s: sorted(n) for s, n in indexed.items()}
    return indexed


def test_labels_and_sessions_are_kept_apart_and_strays_ignored(tmp_path):
    names = [
        "sub-001_T2w.nii",
        "sub-01_T1w.nii.gz",
        "sub-03_t1w.nii",
        "sub-A1_ses-01_T1w.nii",
        "sub-A1_ses-1_T1w.nii",
    ]
    strays = [
        "sub-01/anat/._sub-01_T1w.nii.gz",
        "sub-01/anat/sub-01_PDw.nii.gz",
        "sub-A1/ses-2/anat/sub-A1_ses-2_FLAIR.nii",
        "sub-A1/ses-2/func/sub-A1_ses-2_task-a_bold.nii",
        *(f"{top}/sub-02/anat/sub-02_T1w.nii" for top in ("derivatives/x", "sourcedata", "out")),
    ]
    root = dataset(tmp_path, dict.fromkeys(names + strays, b""))
    assert found_names(root) == {name.rsplit("_", 1)[0]: [name] for name in names}
    assert list(discover(Settings(root, root / "out")).empty) == [ScanId("A1", "2")]
    assert list(found_names(root, participants=("01",))) == ["sub-01"]
    assert list(found_names(root, sessions=("1",))) == ["sub-A1_ses-1"]
    with pytest.raises(NoScansError, match="has no sub-1"):
        found_names(root, participants=("01", "1"))


@pytest.mark.parametrize(
    ("query", "expected"),
    [
        ({"acquisition": "fast"}, [0]),
        ({"acq": None}, [2]),
        ({"Acquisition": "*"}, [0, 1]),
        ({"acquisition": ["slow", None], "datatype": "anat"}, [1, 2]),
        *(({"run": run}, [1]) for run in (2, 2.0, "02")),
        ({"acquisition": "^f", "regex_search": True}, [0]),
        ({"ACQ": " slow ", "suffix": "t1w", "extension": ["nii", ".nii.gz"]}, [1]),
        ({"acquisition": ["FAST", "fas", "slow"]}, [1]),
        ({"run": "<Query.NONE: 1>", "ses": "<Query.OPTIONAL: 3>"}, [0]),
        ({"run": [1, None], "part": ["mag", None]}, [0, 2]),
    ],
)
def test_the_filter_file(tmp_path, query, expected):
    names = ["sub-1_acq-fast_T1w.nii", "sub-1_acq-slow_run-02_T1w.nii", "sub-1_run-1_T1w.nii"]
    root = dataset(tmp_path, dict.fromkeys(names, b""))
    text = json.dumps({"T1w": query, "bold": {"task": "rest"}}).encode("utf-8-sig")
    filters = save(text, tmp_path / "filter.json")
    assert found_names(root, filter_file=filters) == {"sub-1": [names[i] for i in expected]}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"t1w": {"aquisition": "a"}}', "aquisition"),
        ('{"t1": {}}', "'t1'"),
        ('{"t1w": {},}', "line 1"),
    ],
)
def test_a_wrong_filter_file_is_named_with_the_cause(tmp_path, text, cause):
    root = dataset(tmp_path, {"sub-1_T1w.nii": b"", "filter.json": text})
    with pytest.raises(UsageError, match=rf"filter\.json: .*{cause}"):
        found_names(root, filter_file=root / "filter.json")


def test_sidecars_are_inherited_by_their_entities_however_they_were_saved(tmp_path):
    files = {
        "T1w.json": '{"Manufacturer": "A", "BodyPart": "HEAD", "IntendedFor": 3}',
        "acq-mprage_T1w.json": '{"inversiontime": 0.9}'.encode("utf-16"),
        "sub-1/sub-1_T1w.json": '{"Manufacturer": "B", "run": 7}',
        "sub-1_ses-a_acq-mprage_T1w.nii": b"",
        "sub-1_ses-a_acq-other_run-1_T1w.nii": b"",
        "sub-1_ses-a_acq-other_run-1_T1w.json": "{broken",
    }
    root = dataset(tmp_path / "sub-9" / "ses-z_run-3", files)
    mprage, other = discover(Settings(root, root / "out")).scans[ScanId("1", "a")].files["T1w"]
    assert mprage.metadata == {"Manufacturer": "B", "BodyPart": "HEAD", "InversionTime": "0.9"}
    assert (mprage.entities["subject"], "run" in mprage.entities) == ("1", False)
    assert "InversionTime" not in other.metadata
    assert "T1w.json: not valid JSON" in other.metadata[BROKEN]


def test_a_job_opens_no_other_subjects_folder(tmp_path, monkeypatch):
    root = dataset(tmp_path, {f"sub-{n}_T1w.nii": b"" for n in range(60)})
    assert len(found_names(root)) == 60
    opened, scandir = [], os.scandir
    monkeypatch.setattr(os, "scandir", lambda path: opened.append(Path(path)) or scandir(path))
    assert list(found_names(root, participants=("7",))) == ["sub-7"]
    assert set(opened) == {root, root / "sub-7", root / "sub-7/anat"}


def test_folders_and_sessions_that_are_passed_over_are_named(tmp_path):
    names = ["sub-1_ses-a_T1w.nii", "sub-2_ses-b_T1w.nii", "sub-1/ses-pre_op/x", "sub-3.old/x"]
    root = dataset(tmp_path, dict.fromkeys(names, b""))
    assert discover(Settings(root, root / "out", sessions=("a", "c"))).notices == [
        "sub-2: none of the sessions asked for; skipped.",
        "sub-3.old: a label is letters and digits; skipped.",
        "sub-1/ses-pre_op: a label is letters and digits; skipped.",
        "No chosen subject has ses-c.",
    ]


def test_the_fingerprint_follows_all_that_results_depend_on(tmp_path):
    root = dataset(tmp_path / "data", {"sub-1_T1w.nii": COARSE})

    def fingerprint(**options):
        settings = Settings(root, tmp_path / "out", **options)
        ((scan, files),) = discover(settings).scans.items()
        return records.fingerprint(plan_set(settings, scan, {scan: files}, Ages(root), []).basis)

    first = fingerprint()
    assert fingerprint(nprocs=7, work_dir=tmp_path) == first
    save(COARSE, tmp_path / "masks" / "sub-1_desc-brain_mask.nii.gz")
    others = [
        fingerprint(skull_strip_mode="force"),
        fingerprint(age_months=3),
        fingerprint(ignore=("cortex",)),
        fingerprint(derivatives=(tmp_path / "masks",)),
        *(fingerprint(model=save(text, tmp_path / text)) for text in "ab"),
    ]
    for change in (
        {"sub-1_T1w.nii": COARSE.like(COARSE.data + 1)},
        {"sub-1_label-lesion_roi.nii": COARSE},
        {"T1w.json": '{"ContrastBolusIngredient": "GADOLINIUM"}'},
    ):
        dataset(root, change)
        others.append(fingerprint())
    assert len({first, *others}) == 10


def test_the_age_is_read_whatever_the_model(tmp_path):
    files = {"sub-1_T1w.nii": COARSE, "participants.tsv": "participant_id\tage\nsub-1\t0.5\n"}
    settings = Settings(dataset(tmp_path, files), tmp_path / "out", model="adult")
    ((scan_id, listing),) = discover(settings).scans.items()
    scan = plan_scan(settings, scan_id, listing, Ages(tmp_path))
    assert describe_model(settings.model, scan.age).startswith("adult (given by --model; aged 6 mo")


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("sub-AB_07/anat/a_T1w.nii", {}, "sub-AB_07 is passed over, as a label is letters"),
        ("sub-AB_07/anat/a_T1w.nii", {"participants": ("AB_07",)}, "sub-AB_07: a label is letters"),
        ("sub-1/ses-a_b/anat/sub-1_T1w.nii", {}, "sub-1/ses-a_b is passed over"),
        ("sub-1/sub-1_T1w.nii", {}, "sub-1/sub-1_T1w.nii lies in no sub-LABEL/anat"),
        ("sub-1/ses-A/Anat/x_T1w.nii", {"participants": ("1",)}, "Anat/x_T1w.nii lies in no"),
        ("sub-1/visit1/anat/sub-1_T1w.nii", {}, "visit1/anat/sub-1_T1w.nii lies in no"),
        ("Sub01/anat/sub-01_T1w.nii.gz", {}, "lies in no sub-LABEL folder"),
        ("sub-1/anat/sub-1_T1w.mgz", {}, "sub-1_T1w.mgz is not a .nii or .nii.gz file"),
        ("sub-1/anat/sub-1_t1.nii", {}, "sub-1_t1.nii has no name that ends in _T1w"),
        ("sub-1_T1w.nii", {"filter_file": "f.json"}, "the filter f.json leaves out sub-1_T1w.nii"),
        ("sub-1_T2w.nii", {"ignore": ("t2w",)}, "--ignore t2w leaves out sub-1_T2w.nii"),
        ("sub-1_FLAIR.nii", {}, "a FLAIR is only used beside one"),
        ("sub-1_ses-A_T1w.nii", {"sessions": ("B",)}, "no chosen subject has one in ses-B"),
        ("sub-1/func/sub-1_task-a_bold.nii", {}, "no anat folder has a T1w or a T2w"),
    ],
)
def test_where_nothing_matches_the_refusal_names_the_cause(tmp_path, file, options, cause):
    root = dataset(tmp_path, {file: b"", "f.json": '{"t1w": {"acq": "other"}}'})
    options = {n: root / v if n == "filter_file" else v for n, v in options.items()}
    with pytest.raises(NoScansError, match=cause):
        discover(Settings(root, root / "out", **options))


def test_a_skipped_scan_says_where_its_image_lies(tmp_path):
    root = dataset(tmp_path, {"sub-1_T1w.nii": b"", "sub-2/sub-2_T1w.nii": b""})
    (line,) = passed_over(settings := Settings(root, root / "out"), discover(settings))
    assert "skipped. sub-2/sub-2_T1w.nii lies in no sub-LABEL/anat" in line


def test_a_t2w_alone_is_flagged_only_beside_another_sessions_t1w(tmp_path):
    names = "sub-1_ses-A_T1w", "sub-1_ses-B_T2w", "sub-2_ses-A_T2w", "sub-2_ses-B_T2w"
    root = dataset(tmp_path, {f"{name}.nii": COARSE for name in names})
    settings = Settings(root, root / "out", sessions=("B",))
    first, second = (
        plan_scan(settings, *one, Ages(root)) for one in discover(settings).scans.items()
    )
    assert ("T2w alone was used, and a T1w in ses-A" in first.flags[0], second.flags) == (True, ())
