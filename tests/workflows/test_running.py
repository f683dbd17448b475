"""Schedulers and caches."""

import os
import shutil
import signal
import subprocess
from itertools import takewhile

import numpy as np
import pytest

from bidsapp.dataset.ages import Ages
from bidsapp.dataset.discovery import discover
from bidsapp.dataset.scans import plan_scan
from bidsapp.dataset.templates import find_templates
from bidsapp.imaging.grids.volume import Volume
from bidsapp.interfaces.node import Resources
from bidsapp.settings import Settings
from bidsapp.workflows.cohort import threads_per_step
from bidsapp.workflows.graph import write_graph
from bidsapp.workflows.pipeline import Context
from bidsapp.workflows.scan import init_scan_wf
from tests import simulated_gpu
from tests.heads import DEMO, command, dataset, head, read, run, save, started


def test_a_worker_killed_for_memory_ends_the_run_with_a_reason(tmp_path):
    process, workers = started(tmp_path)
    workers[0].kill()
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 1
    assert "most likely for memory" in errors
    assert len(errors.splitlines()) == 1


@pytest.mark.parametrize(("number", "code"), [(signal.SIGTERM, 130), (signal.SIGKILL, -9)])
def test_no_worker_outlives_the_run(tmp_path, number, code):
    process, workers = started(tmp_path)
    process.send_signal(number)
    process.communicate(timeout=60)  # the pipes close only when the workers have gone too
    assert workers
    assert process.returncode == code
    assert not list(tmp_path.glob("out/sub-*/anat/*"))


@pytest.mark.skipif(not shutil.which("dot"), reason="Graphviz is not on PATH")
def test_the_graph_is_drawn_whatever_the_names(tmp_path):
    settings = Settings(DEMO, tmp_path / 'the "$HOME" folder')
    templates, _ = find_templates(["MNI152NLin2009aSym:res-1"])
    ((scan_id, files),) = discover(settings).scans.items()
    scan = plan_scan(settings, scan_id, files, Ages(DEMO))
    graph = write_graph(scan, settings, templates)
    assert graph == settings.output_dir / "logs" / "graph.svg"
    assert "export_in_MNI152NLin2009aSym_res_1" in graph.read_text()


def test_a_work_folder_spares_steps_but_never_hides_a_change(tmp_path, monkeypatch):
    template = tmp_path / "cache/tpl-Small/cohort-1/tpl-Small_cohort-1_res-1_T1w.nii.gz"
    save(head(2.0), template)
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "cache"))
    root = dataset(tmp_path / "data", {"sub-1_T2w.nii": head(2.0)})
    anat = tmp_path / "out/sub-1/anat"

    def steps(space, bids=root, output="out", more=()):
        options = ["-w", tmp_path / "work", "--output-spaces", space, "--nprocs", 1, *more]
        result = run(bids, tmp_path / output, "participant", *options)
        lines = [line.split()[1] for line in result.stdout.splitlines() if line.startswith("  ")]
        return result.returncode, lines

    assert "segment" in steps("Small:cohort-1", more=["--ignore", "cortex"])[1]
    assert {path.suffix for path in tmp_path.glob("work/**/array-*")} == {".gz"}
    assert not [*anat.glob("*DKT*"), *anat.glob("*thickness*")]
    assert (anat / "sub-1_from-T2w_to-Small+1_mode-image_xfm.h5").exists()
    assert read(anat / "sub-1_space-Small_cohort-1_dseg.nii.gz").grid.matches(head(2.0).grid)

    code, again = steps("anat")
    assert (code, "segment" in again, again[-1]) == (0, False, "publish")
    assert not list(tmp_path.glob("out/sub-1/*/*Small*"))
    assert (anat / "sub-1_desc-DKT_morph.tsv").exists()

    # The same name, size and date with other voxels; and the same subject in another dataset.
    scan, blank = root / "sub-1/anat/sub-1_T2w.nii", head(2.0).like(0 * head(2.0).data)
    times = scan.stat()
    os.utime(save(blank, scan), ns=(times.st_atime_ns, times.st_mtime_ns))
    assert steps("anat") == (65, ["conform"])
    assert steps("anat", dataset(tmp_path / "other", {"sub-1_T2w.nii": blank}), "out2")[0] == 65


@pytest.mark.slow
def test_jobs_share_a_work_folder_and_the_second_on_a_scan_waits(tmp_path):
    blank = head(3.0).like(0 * head(3.0).data)
    root = dataset(tmp_path / "data", {"sub-1_T1w.nii": head(3.0), "sub-2_T1w.nii": blank})
    work, output = tmp_path / "work", tmp_path / "out"
    options = ["-w", work, "--output-spaces", "anat", "--ignore", "cortex", "--nprocs", "1"]

    def job(*subjects):
        words = [command(), root, output, "participant", *options, "--participant-label", *subjects]
        return subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)

    first = job("1")
    next(line for line in first.stdout if "conform" in line)
    first.send_signal(signal.SIGSTOP)
    try:
        second = job("1", "2")
        said = [
            *takewhile(lambda line: "sub-1: waiting for another job" not in line, second.stdout)
        ]
        assert (second.poll(), "the image is constant" in "".join(said)) == (None, True)
    finally:
        first.send_signal(signal.SIGCONT)
    first.communicate(timeout=300)
    rest = second.communicate(timeout=300)[0]
    assert ("sub-1: segment" in rest, "sub-1: done" in rest) == (False, True)
    assert (first.returncode, second.returncode) == (0, 65)
    assert not (output / "edited").exists()


def test_only_the_steps_on_a_gpu_hold_its_slot_and_ask_for_one(tmp_path):
    settings = Settings(DEMO, tmp_path)
    ((scan_id, files),) = discover(settings).scans.items()
    templates, _ = find_templates(())
    scan = plan_scan(settings, scan_id, files, Ages(DEMO))

    def nodes(resources):
        workflow = init_scan_wf(scan, Context(settings, resources, templates), "a")
        return [*map(workflow.get_node, workflow.list_node_names())]

    on_gpu = nodes(Resources("cuda:1", gpu_request={"sbatch_args": "-G1"}))
    holders = [node.name.split("_")[0] for node in on_gpu if node.is_gpu_node()]
    assert set(holders) == {"conform", "segment", "parcellate", "normalise"}
    assert [node.name.split("_")[0] for node in on_gpu if node.plugin_args] == holders
    assert not any(node.is_gpu_node() for node in nodes(Resources("cpu")))


@pytest.mark.parametrize(("side", "cores"), [(256, 2), (320, 4)])
def test_only_the_steps_of_a_small_scan_overlap_and_each_has_all_threads(tmp_path, side, cores):
    image = Volume(np.zeros((side,) * 3, np.uint8), np.diag([256 / side] * 3 + [1]))
    settings = Settings(dataset(tmp_path, {"sub-1_T1w.nii": image}), tmp_path / "out")
    ((scan_id, files),) = discover(settings).scans.items()
    scan = plan_scan(settings, scan_id, files, Ages(tmp_path))
    workflow = init_scan_wf(scan, Context(settings, Resources("cpu", 4, overlaps=True)), "a")
    node = workflow.get_node("segment_wf.segment")
    assert (node.n_procs, node.inputs.num_threads) == (cores, 4)


# It runs the job at once, on a "node" that has a GPU only if the job asked for one.
SBATCH = """#!/usr/bin/env bash
echo "$*" >>"$NOTES"
[ "$(wc -l <"$NOTES")" -lt 2 ] || exit 1
[[ $* != *--gres=gpu* ]] || export PYTHONPATH=$GPU_NODE
bash "${@: -1}" >/dev/null 2>&1
echo "Submitted batch job 7"
"""


def test_a_node_without_a_gpu_submits_to_one_that_has_until_slurm_refuses(tmp_path, monkeypatch):
    for name, script in (("sbatch", SBATCH), ("squeue", "#!/bin/sh\n")):
        save(script, tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.delenv("LOGNAME", raising=False)
    node = simulated_gpu.environment(tmp_path / "site", 1, journal=str(tmp_path / "journal"))
    env = {"NOTES": str(tmp_path / "notes"), "GPU_NODE": node["PYTHONPATH"]}
    plugin = save(
        "plugin: SLURM\nplugin_args: {sbatch_args: -c2, max_tries: 0}", tmp_path / "p.yml"
    )
    root = dataset(tmp_path / "data", {"sub-1_T1w.nii": head(2.0)})
    options = ["--use-plugin", plugin, "-w", tmp_path / "work", "--device", "cuda"]
    result = run(root, tmp_path / "out", "participant", *options, env=env)
    conform, second = (tmp_path / "notes").read_text().splitlines()
    assert (conform.startswith("-c2 --gres=gpu:1 "), "gres" in second) == (True, False)
    assert "simulated:0" in (tmp_path / "journal").read_text()
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "p.yml: the scheduler accepted no job" in result.stderr


@pytest.mark.parametrize(
    ("options", "scans", "threads"),
    [
        ({"nprocs": 4}, 1, 4),
        ({"nprocs": 4}, 100, 1),
        ({"nprocs": 8, "mem_gb": 4}, 100, 4),
        ({"nprocs": 2, "omp_nthreads": 16}, 1, 2),
    ],
)
def test_threads_keep_within_the_limits(tmp_path, options, scans, threads):
    assert threads_per_step(Settings(DEMO, tmp_path, **options), scans) == threads
