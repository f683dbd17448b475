"""Train each network on IBSR18 with a short schedule, and print its row of docs/papers.md.

Runs stay in build/papers, and resume. Their weights must not be shipped.
"""

import argparse
import csv
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from benchmarks.harness import ANATSEG, ROOT, print_header, print_row, setting

FOLDER = ROOT / "build" / "papers"
NUCLEI = {"Thalamus": (10, 49), "Caudate": (11, 50), "Putamen": (12, 51), "Pallidum": (13, 52)}
OLD_CODES = {10: [9], 49: [48]}


@dataclass(frozen=True)
class Labels:
    #: Of a label map, by subject.
    pattern: str
    codes: dict[str, list[int]]
    test: tuple[str, ...]


SETS = {
    "tissues": Labels(
        "stripped/IBSR_{}_seg.nii.gz",
        {"CSF": [1], "GM": [2], "WM": [3]},
        ("06", "07", "08", "09", "16", "17", "18"),
    ),
    "nuclei": Labels(
        "seg_ana/IBSR_{}_seg_ana.nii.gz",
        {
            f"{side}-{name}": [code, *OLD_CODES.get(code, [])]
            for name, codes in NUCLEI.items()
            for side, code in zip(("Left", "Right"), codes, strict=True)
        },
        ("06", "07", "08", "09"),
    ),
}
MIRROR = "sampling = { mirror = true, contrast_jitter = 0.1 }\n"
BERNAL = f"{MIRROR}loss.background = false\n"
DOLZ = "sampling = { balanced_share = 0.6, contrast_jitter = 0.1 }\n"
WHOLE = "inference = { window = 45, overlap = 0, largest_component = %s }"


@dataclass(frozen=True)
class Trial:
    architecture: str
    arguments: str
    patches: tuple[int, int]
    steps: int
    options: str = MIRROR
    labels: str = "tissues"

    def recipe(self, steps: int) -> str:
        labels = SETS[self.labels]
        named = ", ".join(f'{{ name = "{n}", codes = {c} }}' for n, c in labels.codes.items())
        own = self.architecture == "folded-unet"
        return f"""
            labels = [{named}]
            model.name = "ibsr"
            model.task = "labels"
            model.architecture = "{self.architecture}"
            model.arguments = {{ {self.arguments} }}
            {'model.start_from = "adult"' if own else 'model.scaling = "z-score"'}
            data.table = "{self.labels}.tsv"
            split = {{ test = {list(labels.test)}, validation = [] }}
            training = {{ steps = {steps}, patches = [{list(self.patches)}] }}
            {self.options}
        """


TRIALS = {
    "fine-tuned": Trial("folded-unet", "", (4, 48), 4000),
    "u-denseresnet": Trial("u-denseresnet", "", (2, 48), 4000),
    "u-denseresnet-pool": Trial("u-denseresnet", 'downsampling = "max-pool"', (2, 48), 800),
    "fc-densenet": Trial("fc-densenet", "", (2, 64), 800),
    **{
        f"livianet-{variant}": Trial(
            "livianet", f'variant = "{variant}"', (3, 15), steps, DOLZ + WHOLE % "true", "nuclei"
        )
        for variant, steps in (("multi", 3000), ("single", 800), ("base", 500))
    },
    **{
        f"lee-{plane}": Trial(
            "patchwise-unet", "", (4, 64), 1500, f'{MIRROR}model.plane = "{plane}"'
        )
        for plane in ("axial", "coronal", "sagittal")
    },
    **{
        f"{name}-{d}d": Trial(name, f"dimensions = {d}", patches, 1000, BERNAL + options)
        for name, options, both in (
            ("livianet", WHOLE % "false", ((16, 27), (3, 15))),
            ("kk", WHOLE % "false", ((16, 27), (3, 15))),
            ("unet", "", ((32, 32), (2, 32))),
            ("uresnet", "", ((32, 32), (2, 32))),
        )
        for d, patches in zip((2, 3), both, strict=True)
    },
}


def _write_tables(ibsr: Path) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    for name, labels in SETS.items():
        subjects = (f"{number:02}" for number in range(1, 19))
        rows = [
            f"{subject}\t{ibsr}/stripped/IBSR_{subject}.nii.gz\t{path}\n"
            for subject in subjects
            if (path := ibsr / labels.pattern.format(subject)).exists()
        ]
        (FOLDER / f"{name}.tsv").write_text("".join(["subject\tT1w\tlabels\n", *rows]))


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text().splitlines(), delimiter="\t"))


def _run(name: str, steps: int) -> list[object]:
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
    _write_tables(setting("ANATSEG_IBSR", "the folder of IBSR18"))
    print_header(["Network", "Steps", "Minutes", "Dice"])
    for name in args.names:
        print_row(_run(name, args.steps or TRIALS[name].steps))


if __name__ == "__main__":
    main()
