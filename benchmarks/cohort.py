"""Ten thousand subjects: the group level, and choosing one of them, each beside a cohort of one."""

import json
import random
import subprocess
from pathlib import Path

from benchmarks.harness import (
    ANATSEG,
    DEMO,
    DEMO_HEAD,
    ROOT,
    add_scan,
    fresh_folder,
    measure,
    print_header,
    print_row,
)
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId

SUBJECTS = 10_000
REPEATS = 3


def make_cohort(folder: Path, count: int, results: Path) -> tuple[Path, Path]:
    """Links to the demo head, and varied copies of what the group level reads of its results."""
    dataset, output, rng = folder / f"data{count}", folder / f"out{count}", random.Random(0)
    demo = ScanId("colin")
    record = json.loads((results / demo.record).read_text())
    scans = [ScanId(f"{number:05}") for number in range(count)]
    for scan in scans:
        image = add_scan(dataset, scan.subject, DEMO_HEAD).relative_to(dataset).as_posix()
        varied = {
            part: {
                name: value and value * rng.gauss(1, 0.05) for name, value in record[part].items()
            }
            for part in ("volumes", "measures")
        }
        varied["cortex"] = {
            parcel: {name: value * rng.gauss(1, 0.05) for name, value in row.items()}
            for parcel, row in record["cortex"].items()
        }
        varied["sources"] = {image: record["sources"][DEMO_HEAD.relative_to(DEMO).as_posix()]}
        for path in (scan.record, scan.anat(names.QC)):
            (output / path).parent.mkdir(parents=True)
        (output / scan.record).write_text(json.dumps(record | varied, indent=2))
        (output / scan.anat(names.QC)).symlink_to(results / demo.anat(names.QC))
        (output / scan.figure(names.THUMBNAIL)).symlink_to(results / demo.figure(names.THUMBNAIL))
    rows = "".join(f"{scan}\t{rng.randint(18, 90)}\n" for scan in scans)
    (dataset / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
    (output / "dataset_description.json").symlink_to(results / "dataset_description.json")
    return dataset, output


def main() -> None:
    folder, results = fresh_folder("cohort"), ROOT / "build" / "demo"
    subprocess.run([ANATSEG, DEMO, results, "participant"], check=True)
    print_header(["Subjects", "Group level (s)", "Choosing one subject (s)"])
    for count in (1, SUBJECTS):
        dataset, output = make_cohort(folder, count, results)
        # A dry run does all that depends on the dataset's size: finding the scan, and its age.
        one = ["participant", "--participant-label", "00000", "--dry-run"]
        seconds = [
            min(measure(ANATSEG, dataset, output, *words).seconds for _ in range(REPEATS))
            for words in (["group"], one)
        ]
        print_row([count, *(f"{value:.1f}" for value in seconds)])


if __name__ == "__main__":
    main()
