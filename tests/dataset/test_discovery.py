import json

import pytest

from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.names import ScanId
from bidsapp.dataset.scans import plan_scan
from bidsapp.dataset.selection import select
from bidsapp.errors import DataError, NoScansError, UsageError
from bidsapp.settings import Settings
from tests.heads import dataset, head, save

COARSE, FINE = head(8.0), head(6.0)
SLAB = head(4.0).like(head(4.0).data[:, :, 15:25])


def found_names(root, **options):
    files = discover(Settings(root, root / "out", **options)).files
    return {str(scan): [p.name for ps in own.values() for p in ps] for scan, own in files.items()}


def test_labels_and_sessions_are_kept_apart_and_strays_ignored(tmp_path):
    names = [
        "sub-001_T2w.nii",
        "sub-01_T1w.nii.gz",
        "sub-A1_ses-01_T1w.nii",
        "sub-A1_ses-1_T1w.nii",
    ]
    strays = [
        "sub-01/anat/._sub-01_T1w.nii.gz",
        "sub-01/anat/sub-01_FLAIR.nii.gz",
        "sub-A1/ses-2/func/sub-A1_ses-2_task-a_bold.nii",
        *(f"{top}/sub-02/anat/sub-02_T1w.nii" for top in ("derivatives/x", "sourcedata", "out")),
    ]
    root = dataset(tmp_path, dict.fromkeys(names + strays, b""))
    assert found_names(root) == {name.rsplit("_", 1)[0]: [name] for name in names}
    assert discover(Settings(root, root / "out")).empty == [ScanId("A1", "2")]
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


def chosen(tmp_path, files, validate=True):
    root = dataset(tmp_path, {f"sub-1_{name}_T1w.nii": volume for name, volume in files.items()})
    selection = select(root, sorted(root.glob("sub-1/anat/*")), validate)
    return [[p.name[6:-8] for p in echoes] for echoes in selection.runs], " ".join(
        selection.remarks
    )


def test_whole_brain_then_no_contrast_agent_then_finest(tmp_path):
    files = {"acq-a": COARSE, "acq-b": FINE, "acq-slab": SLAB, "ce-gd": head(5.0)}
    runs, remarks = chosen(tmp_path, files)
    assert runs == [["acq-b"]]
    assert "Not used: sub-1_acq-a_T1w.nii, sub-1_acq-slab_T1w.nii, sub-1_ce-gd_T1w.nii" in remarks


def test_runs_of_echoes_without_the_phase(tmp_path):
    names = [
        f"run-{r}_echo-{e}_part-{p}" for r in (10, 2) for e in (1, 2) for p in ("mag", "phase")
    ]
    runs, remarks = chosen(tmp_path, dict.fromkeys(names, COARSE))
    assert runs == [[f"run-{r}_echo-{e}_part-mag" for e in (1, 2)] for r in (2, 10)]
    assert remarks.count("not a magnitude image") == 4


def test_a_name_outside_bids_needs_the_flag(tmp_path):
    with pytest.raises(DataError, match="--skip-bids-validation"):
        chosen(tmp_path, {"mine-x": COARSE})
    assert chosen(tmp_path, {"mine-x": COARSE}, validate=False)[0] == [["mine-x"]]


def test_the_fingerprint_follows_all_that_results_depend_on(tmp_path):
    root = dataset(tmp_path / "data", {"sub-1_T1w.nii": COARSE})

    def fingerprint(**options):
        settings = Settings(root, tmp_path / "out", **options)
        ((scan, files),) = discover(settings).files.items()
        return plan_scan(settings, scan, files, Ages(root), []).fingerprint

    first = fingerprint()
    assert fingerprint(nprocs=7, work_dir=tmp_path) == first
    save(COARSE, tmp_path / "masks" / "sub-1_desc-brain_mask.nii.gz")
    others = [
        fingerprint(skull_strip_mode="force"),
        fingerprint(age_months=3),
        fingerprint(derivatives=(tmp_path / "masks",)),
        *(fingerprint(model=str(save(text, tmp_path / text))) for text in "ab"),
    ]
    dataset(root, {"sub-1_T1w.nii": COARSE.like(COARSE.data + 1)})
    assert len({first, *others, fingerprint()}) == 7
