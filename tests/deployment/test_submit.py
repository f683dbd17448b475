"""submit.sh, with stand-ins for Slurm and Apptainer."""

import os
import shlex
import subprocess

import pytest

from tests.heads import ROOT, command, dataset, save

# It notes its options and Slurm's variables, and runs the job at once. Like many sites, it takes
# no job without a GPU in the partition `gpu`.
SBATCH = """#!/usr/bin/env bash
last=0 partition=${SBATCH_PARTITION:-} asked=$(env | grep ^SBATCH_)
while [[ $1 == --* ]]; do
  asked+=$'\\n'$1
  [[ $1 == --array=* ]] && last=${1##*-}
  [[ $1 == --partition=* ]] && partition=${1#*=}
  shift
done
if [[ $partition == gpu && $asked != *=gpu:* ]]; then echo "sbatch: no GPU" >&2; exit 1; fi
echo "$asked" >"$NOTES/sbatch$2"
for task in $(seq 0 "$last"); do SLURM_CPUS_PER_TASK=2 SLURM_ARRAY_TASK_ID=$task "$@"; done
echo 77
"""
# It notes its arguments, and runs only the listing.
APPTAINER = """#!/usr/bin/env bash
if [ "${!#}" = --list-subjects ]; then
  until [[ $1 == *.sif ]]; do shift; done
  exec "$ANATSEG" "${@:2}"
fi
printf '%s\\t' "$@" >>"$NOTES/apptainer"; echo >>"$NOTES/apptainer"
"""
SCANS = ["sub-1_T1w.nii", "sub-2_ses-a_T2w.nii.gz", "sub-3_UNIT1.nii", "sub-4_FLAIR.nii"]
ROOT_NAME, OUTPUT_NAME = "it's $(a) [data] set", "out put"


@pytest.fixture
def submit(tmp_path):
    for name, script in (("sbatch", SBATCH), ("apptainer", APPTAINER)):
        save(script, tmp_path / "bin" / name).chmod(0o755)
    root = dataset(tmp_path / ROOT_NAME, dict.fromkeys(SCANS, b""))
    paths = [save(b"", tmp_path / "anatseg.sif"), root, tmp_path / OUTPUT_NAME]
    env = {"PATH": f"{tmp_path}/bin:{os.environ['PATH']}", "NOTES": tmp_path, "ANATSEG": command()}

    def run(*options, **variables):
        words = [ROOT / "singularity" / "submit.sh", "--gpu", *paths, *options]
        variables = env | {"SBATCH_PARTITION": "gpu", "SBATCH_ACCOUNT": "lab"} | variables
        return subprocess.run(words, env=variables, capture_output=True, text=True)

    return run


def asked(folder, job):
    return set((folder / f"sbatch--as-{job}").read_text().splitlines())


def test_the_job_array_covers_every_subject_and_ends_with_the_group(submit, tmp_path):
    process = submit("--output-spaces", "anat", MAX_TASKS="2")
    assert process.returncode == 0, process.stderr
    assert process.stderr.startswith("sub-4: no T1w or T2w matches; skipped.")
    assert {"--array=0-1", "--gres=gpu:1", "SBATCH_PARTITION=gpu"} <= asked(tmp_path, "task")
    assert {"--dependency=afterany:77", "SBATCH_ACCOUNT=lab"} <= asked(tmp_path, "group")
    assert not {"--gres=gpu:1", "SBATCH_PARTITION=gpu"} & asked(tmp_path, "group")
    first, second, group = (
        line.split("\t")[:-1] for line in (tmp_path / "apptainer").read_text().splitlines()
    )
    image, root, output = (str(tmp_path / n) for n in ("anatseg.sif", ROOT_NAME, OUTPUT_NAME))
    assert first[first.index(image) + 1 :][:3] == [root, output, "participant"]
    assert {"--nv", "--cleanenv", "cuda", f"{root}:{root}:ro"} <= set(first)
    assert first[-3:] == ["--participant-label", "sub-1", "sub-2"]
    assert second[-2:] == ["--participant-label", "sub-3"]
    assert group[-3:] == ["group", "--output-spaces", "anat"]
    assert "--nv" not in group


def test_a_refused_group_job_leaves_the_arrays_number_and_a_command(submit, tmp_path):
    process = submit("--ignore", "t2w", GROUP_PARTITION="gpu", SBATCH_GRES="gpu:a100:1")
    assert (process.returncode, process.stdout.splitlines()[0]) == (
        1,
        "Submitted 2 subjects as array 77.",
    )
    assert "--gres=gpu:1" not in asked(tmp_path, "task")
    words = shlex.split(process.stderr.splitlines()[-1].partition(": sbatch ")[2])
    assert "--dependency=afterany:77" in words
    assert words[-4:] == [str(tmp_path / ROOT_NAME), str(tmp_path / OUTPUT_NAME), "--ignore", "t2w"]


def test_nothing_is_submitted_with_an_option_that_anatseg_refuses(submit, tmp_path):
    process = submit("--no-such-option")
    assert (process.returncode, list(tmp_path.glob("sbatch*"))) == (2, [])
    assert "--no-such-option" in process.stderr
