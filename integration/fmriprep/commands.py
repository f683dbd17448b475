"""What the tests of fMRIPrep share."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from platformdirs import user_cache_dir

DEMO = Path(__file__).parents[2] / "demo"
CACHE = Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow"))
SPACE = "MNI152NLin2009cAsym"
#: Patterns for `fmriprep`.
ALL, NOTHING = "", "^$"
# By their interfaces: brain extraction, bias correction, FAST, SyN, and the joining of sessions.
REPEATED = {
    *("Atropos", "AI", "N4BiasFieldCorrection", "FixN4BiasFieldCorrection", "FAST"),
    *("SpatialNormalization", "Registration", "FixHeaderRegistration", "StructuralReference"),
}


def call(*command, **options):
    return subprocess.run([*map(str, command)], check=True, text=True, **options).stdout


def anat(folder, scan, ending):
    return folder.joinpath(*scan.split("_"), "anat", f"{scan}_{ending}")


def use_own_templates(target, emptied=()):
    """TemplateFlow's listing, but without these spaces' empty files: fMRIPrep would fetch them."""
    os.environ.pop("TEMPLATEFLOW_AUTOUPDATE", None)
    os.environ |= {"TEMPLATEFLOW_HOME": str(target), "NO_ET": "1"}
    call(sys.executable, "-c", "import templateflow.api as api; api.templates()")
    os.environ["TEMPLATEFLOW_AUTOUPDATE"] = "0"
    for space in (SPACE, *emptied):
        for path in (target / f"tpl-{space}").glob("*"):
            if path.is_file() and not path.stat().st_size:
                path.unlink()
    source, target = CACHE / f"tpl-{SPACE}", target / f"tpl-{SPACE}"
    for path in source.glob("*"):
        if path.is_file() and path.stat().st_size:
            shutil.copyfile(path, target / path.name)
    for ending in ("T1w", "desc-brain_mask"):
        name = f"tpl-{SPACE}_res-02_{ending}.nii.gz"
        assert (target / name).exists(), f"{source} needs TemplateFlow's {name}"


def fmriprep(pattern, bids, folder, *flags):
    """The nodes of its graph by name, as run_fmriprep.py describes them."""
    call(
        *(sys.executable, Path(__file__).with_name("run_fmriprep.py"), folder / "nodes", pattern),
        *(bids, folder / "out", "participant", "-w", folder / "work", *flags),
        *("--output-spaces", f"{SPACE}:res-2", "--skip-bids-validation", "--notrack"),
    )
    return json.loads((folder / "nodes").read_text())


def interfaces(nodes, within=""):
    return {node["interface"] for name, node in nodes.items() if within in name}
