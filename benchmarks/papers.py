"""Train each network with a short schedule, and print its row of docs/papers.md.

Runs stay in build/papers, and resume. Their weights must not be shipped.
"""

import argparse
import csv
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from statistics import fmean

from benchmarks import isointense
from benchmarks.harness import ANATSEG, ROOT, print_header, print_row, reference_folder, setting
from bidsapp.tables import write_table

FOLDER = ROOT / "build" / "papers"
NUCLEI = {"Thalamus": (10, 49), "Caudate": (11, 50), "Putamen": (12, 51), "Pallidum": (13, 52)}
OLD_CODES = {10: [9], 49: [48]}


Subjects = dict[str, dict[str, Path]]


def _ibsr(pattern: str) -> Subjects:
    """The subjects that have a label map of this name."""
    ibsr = setting("ANATSEG_IBSR", "the folder of IBSR18")
    return {
        subject: {"T1w": ibsr / "stripped" / f"IBSR_{subject}.nii.gz", "labels": labels}
        for subject in (f"{number:02}" for number in range(1, 19))
        if (labels := ibsr / pattern.format(subject)).exists()
    }


def _isointense() -> Subjects:
    label_maps = reference_folder() / "data" / "labelmaps" / "adult"
    return isointense.write_scans(label_maps, FOLDER / "isointense")


@dataclass(frozen=True)
class Labels:
    subjects: Callable[[], Subjects]
    codes: dict[str, list[int]]
    test: tuple[str, ...]
    betas: dict[str, float] = field(default_factory=dict)

    def entry(self, name: str) -> str:
        opposite = f', opposite = "Right{name[4:]}"' if name.startswith("Left") else ""
        beta = f", beta = {self.betas[name]}" if name in self.betas else ""
        return f'{{ name = "{name}", codes = {self.codes[name]}{opposite}{beta} }}'


SETS = {
    "tissues": Labels(
        partial(_ibsr, "stripped/IBSR_{}_seg.nii.gz"),
        {"CSF": [1], "GM": [2], "WM": [3]},
        ("06", "07", "08", "09", "16", "17", "18"),
    ),
    "nuclei": Labels(
        partial(_ibsr, "seg_ana/IBSR_{}_seg_ana.nii.gz"),
        {
            f"{side}-{name}": [code, *OLD_CODES.get(code, [])]
            for name, codes in NUCLEI.items()
            for side, code in zip(("Left", "Right"), codes, strict=True)
        },
        ("06", "07", "08", "09"),
    ),
    "isointense": Labels(
        _isointense, isointense.CODES, ("07", "08", "09"), {"CSF": 1.5, "GM": 1, "WM": 1}
    ),
}
MIRROR = "sampling = { mirror = true, contrast_jitter = 0.1 }\n"
BERNAL = f"{MIRROR}loss.background = false\n"
HASHEMI = f"""{MIRROR}
    model.contrasts = ["T1w", "T2w"]
    loss = {{ cross_entropy = 0, dice = 0, fbeta = 1, background = false }}
"""
SPLINE = 'inference = { overlap = %s, fusion = "spline" }\n'
QUICK = SPLINE % 0.25
DEFORMED = """
    sampling.balanced_share = 0.6
    sampling.mirror = true
    sampling.tilt_deg = 6
    sampling.stretch = 0.08
"""
DOLZ = f"""{DEFORMED}
    sampling.contrast_jitter = 0.2
    sampling.noise = 0.15
"""
FINE = f"""{DEFORMED}
    sampling.contrast_jitter = 0.1
    sampling.noise = 0.03
    model.voxel_mm = 0.75
"""
WHOLE = "inference = { window = 45, overlap = 0, largest_component = %s }"


@dataclass(frozen=True)
class Trial:
    architecture: str
    arguments: str
    patches: tuple[int, int]
    steps: int
    options: str = MIRROR + QUICK
    labels: str = "tissues"

    def recipe(self, steps: int) -> str:
        labels = SETS[self.labels]
        named = ", ".join(map(labels.entry, labels.codes))
        folded = self.architecture == "folded-unet"
        return f"""
            labels = [{named}]
            model.name = "ibsr"
            model.task = "labels"
            model.architecture = "{self.architecture}"
            model.arguments = {{ {self.arguments} }}
            {'model.start_from = "adult"' if folded else 'model.scaling = "z-score"'}
            data.table = "{self.labels}.tsv"
            split = {{ test = {list(labels.test)}, validation = [] }}
            training = {{ steps = {steps}, patches = [{list(self.patches)}] }}
            {self.options}
        """


TRIALS = {
    "fine-tuned": Trial("folded-unet", "", (4, 48), 6000, FINE),
    "u-denseresnet": Trial("u-denseresnet", "", (4, 32), 4400, MIRROR + SPLINE % 0.5),
    "u-denseresnet-pool": Trial("u-denseresnet", 'downsampling = "max-pool"', (4, 32), 450),
    "fc-densenet": Trial("fc-densenet", "", (6, 32), 350),
    **{
        f"isointense-{head}": Trial(
            "fc-densenet", "", (6, 32), 600, HASHEMI + QUICK + options, "isointense"
        )
        for head, options in (("softmax", ""), ("exclusive", 'model.complement = "GM"'))
    },
    **{
        f"livianet-{variant}": Trial(
            "livianet", f'variant = "{variant}"', (3, 15), steps, DOLZ + WHOLE % "true", "nuclei"
        )
        for variant, steps in (("multi", 2000), ("single", 400), ("base", 250))
    },
    **{
        f"lee-{plane}": Trial(
            "patchwise-unet", "", (4, 64), 550, f'{MIRROR}{QUICK}model.plane = "{plane}"'
        )
        for plane in ("axial", "coronal", "sagittal")
    },
    **{
        f"{name}-{d}d": Trial(name, f"dimensions = {d}", patches, steps, BERNAL + options)
        for name, d, patches, steps, options in (
            ("livianet", 2, (16, 27), 1100, WHOLE % "false"),
            ("livianet", 3, (3, 15), 400, WHOLE % "false"),
            ("kk", 2, (16, 27), 2200, WHOLE % "false"),
            ("kk", 3, (3, 15), 700, WHOLE % "false"),
            ("unet", 2, (32, 32), 1500, QUICK),
            ("unet", 3, (2, 32), 400, QUICK),
            ("uresnet", 2, (32, 32), 2000, QUICK),
            ("uresnet", 3, (2, 32), 1000, QUICK),
        )
    },
}


def _write_table(name: str) -> None:
    rows = [{"subject": subject, **files} for subject, files in SETS[name].subjects().items()]
    write_table(FOLDER / f"{name}.tsv", list(rows[0]), rows)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def _run(name: str, steps: int) -> list[object]:
    _write_table(TRIALS[name].labels)
    output = FOLDER / f"{name}-{steps}"
    recipe = output.with_suffix(".toml")
    recipe.write_text(TRIALS[name].recipe(steps))
    command = [f"{ANATSEG}-train", recipe, output, "--cache-dir", FOLDER / "cache"]
    subprocess.run(command, check=True, stdout=sys.stderr)
    dice: dict[str, list[float]] = {}
    for row in _rows(output / "scores.tsv"):
        dice.setdefault(row["label"].split("-")[-1], []).append(float(row["dice"]))
    minutes = round(float(_rows(output / "history.tsv")[-1]["seconds"]) / 60)
    return [name, steps, minutes, ", ".join(f"{n} {fmean(d):.3f}" for n, d in dice.items())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(TRIALS), help=", ".join(TRIALS))
    parser.add_argument("--steps", type=int, help="in place of each trial's own")
    args = parser.parse_args()
    if unknown := set(args.names) - set(TRIALS):
        parser.error(f"no trial is called {min(unknown)}")
    print_header(["Network", "Steps", "Minutes", "Dice"])
    for name in args.names:
        print_row(_run(name, args.steps or TRIALS[name].steps))


if __name__ == "__main__":
    main()
