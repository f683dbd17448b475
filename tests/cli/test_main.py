import subprocess
import sys

import pytest

from bidsapp.cli.main import main
from bidsapp.cli.parser import parse
from bidsapp.cli.terminal import printable
from bidsapp.execution.resources import available_cpus, available_memory_gb
from tests.heads import DEMO, dataset, head, save


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    """`main` limits threads through the environment, which later tests' commands would inherit."""
    monkeypatch.setattr("bidsapp.cli.main.limit_threads", lambda count: None)


def code_and_errors(capsys, *arguments):
    try:
        code = main([*map(str, arguments)])
    except SystemExit as stop:
        code = stop.code
    return code, capsys.readouterr().err.splitlines()


@pytest.mark.parametrize(
    ("options", "code", "cause"),
    [
        (["--nprocs", "0"], 2, "above 0"),
        (["--device", "tpu"], 2, "tpu"),
        (["--device", "cuda:99"], 2, "CUDA devices"),
        (["--age-months", "nan"], 2, "nan"),
        (["--participant-label", ""], 2, "empty"),
        (["--model", "absent.safetensors"], 2, "absent.safetensors"),
        (["--derivatives", "absent"], 2, "no such folder"),
        (["--output-spaces", "MNI152NLin6Asym"], 2, "anatseg-fetch MNI152NLin6Asym"),
        (["--output-spaces", "func"], 2, "give it to fMRIPrep"),
        (["--mem", "16"], 2, "a plain number is MB"),
        (["--participant-label", "nobody"], 18, "sub-nobody"),
        (["--session-label", "none"], 18, "matches the selection"),
        (["--reports-only"], 18, "no results"),
        (["-w", DEMO / "README" / "work"], 73, "cannot write"),
    ],
)
def test_a_wrong_request_is_refused_before_anything_is_written(
    tmp_path, capsys, options, code, cause
):
    found, errors = code_and_errors(capsys, DEMO, tmp_path / "out", "participant", *options)
    assert found == code
    assert cause in errors[-1]
    assert not (tmp_path / "out").exists()


def test_folders_that_cannot_serve(tmp_path, capsys):
    root = dataset(tmp_path / "data", {"sub-1_T1w.nii": head(8.0)})
    theirs = save(
        '{"GeneratedBy": [{"Name": "fMRIPrep"}]}', tmp_path / "f/dataset_description.json"
    )
    (tmp_path / "link").symlink_to(root)
    (tmp_path / "freesurfer/sub-1").mkdir(parents=True)
    before = sorted(tmp_path.rglob("*"))
    cases = [
        (tmp_path / "absent", tmp_path / "out", 16),
        (tmp_path, tmp_path / "out", 16),
        (root, root, 2),
        (root, tmp_path / "link", 2),
        (root, root / "sub-1" / "out", 2),
        (root, theirs.parent, 2),
        (root, tmp_path / "freesurfer", 2),
        (root, theirs / "out", 73),
    ]
    for bids, output, expected in cases:
        code, errors = code_and_errors(capsys, bids, output, "participant")
        assert (code, len(errors)) == (expected, 1), output
    assert sorted(tmp_path.rglob("*")) == before


def test_a_dry_run_says_what_it_would_do_and_writes_nothing(tmp_path, capsys):
    files = {"sub-1_T1w.nii": head(8.0), "participants.tsv": "participant_id\tage\nsub-1\t40\n"}
    root = dataset(tmp_path / "data", files)
    (root / "sub-2/anat").mkdir(parents=True)
    (root / "sub-2/anat/sub-2_T1w.nii.gz").symlink_to("not-fetched")
    arguments = [str(root), str(tmp_path / "out"), "participant", "--dry-run"]
    assert main([*arguments, "--participant-label", "1"]) == 0
    assert (
        "sub-1_T1w.nii; model adult (aged 40 years by age in participants.tsv"
        in capsys.readouterr().out
    )
    code, (error,) = code_and_errors(capsys, *arguments)
    assert (code, "datalad get" in error) == (65, True)
    assert not (tmp_path / "out").exists()


def test_the_spellings_of_job_scripts():
    words = "a b participant --participant_label sub-01 02 --skip_bids_validation --n_cpus 3"
    _, settings = parse([*words.split(), "--mem_gb", "7", "--notrack", "--session-label", "ses-A"])
    assert (settings.participants, settings.sessions) == (("01", "02"), ("A",))
    assert (settings.nprocs, settings.mem_gb, settings.skip_bids_validation) == (3, 7, True)
    assert parse(["a", "b", "group", "--nthreads", "5"])[1].nprocs == 5


@pytest.mark.parametrize(
    "words", ["--mem 16000", "--mem-mb 16000", "--mem_mb 16G", "--mem 16gb", "--mem 0.016T"]
)
def test_memory_in_fmripreps_units(words):
    assert parse(["a", "b", "participant", *words.split()])[1].mem_gb == pytest.approx(16)


def test_a_dry_run_names_what_a_filter_or_a_flag_leaves_out(tmp_path, capsys):
    files = dict.fromkeys(["sub-1_acq-a_T1w.nii", "sub-1_T2w.nii"], head(8.0))
    root = dataset(tmp_path / "data", files | {"f.json": '{"t1w": {"acq": "b"}}'})

    def last_lines(*options):
        assert (
            main([*map(str, (root, tmp_path / "out", "participant", "--dry-run", *options))]) == 0
        )
        return capsys.readouterr().out.splitlines()[-2:]

    used, flag = last_lines("--bids-filter-file", root / "f.json")
    assert used.startswith("sub-1: sub-1_T2w.nii; model")
    assert flag.startswith("  Flag: The filter f.json leaves out every T1w (sub-1_acq-a_T1w.nii)")
    used, remark = last_lines("--ignore", "t2w")
    assert used.startswith("sub-1: sub-1_acq-a_T1w.nii; model")
    assert remark == "  --ignore t2w leaves out sub-1_T2w.nii."
    (root / "sub-1/anat/sub-1_acq-a_T1w.nii").rename(root / "sub-1/anat/sub-1_T1.nii")
    assert last_lines()[1] == "  There is no T1w by name among sub-1_T1.nii."


@pytest.mark.parametrize("module", ["main", "train", "fetch"])
def test_help_imports_nothing_heavy(module):
    heavy = {"torch", "nipype", "numpy"}
    code = f"import sys, bidsapp.cli.{module}; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("own", "limits"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "100000 100000",
                "job/memory.max": "1073741824",
                "job/step/memory.max": "max",
            },
        ),
        (
            "4:cpu,cpuacct:/job\n3:memory:/job",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "1073741824",
            },
        ),
    ],
    ids=["version 2", "version 1"],
)
def test_defaults_follow_the_cgroup(tmp_path, own, limits):
    for name, text in limits.items():
        save(text, tmp_path / name)
    own = save(own, tmp_path / "own")
    assert (available_cpus(tmp_path, own), available_memory_gb(tmp_path, own)) == (1, 1)


def test_a_files_name_cannot_steer_the_terminal():
    assert printable("Zoë\x1b[2J\nnext") == "Zoë?[2J?next"
