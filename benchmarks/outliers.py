"""How many healthy adults the group level marks, and how small a hippocampus it notices.

It reads the results that `make accuracy cortex lesions` left in build/.
"""

import sys
from dataclasses import replace

import numpy as np

from benchmarks.harness import ROOT, print_header, print_row
from bidsapp.outputs.records import known_scans
from bidsapp.reports.cohort import Cohort, Member, read_member

SETS = {
    "OASIS-TRT": ["sets/OASIS-TRT-out"],
    "IXI": ["sets/IXI-out"],
    "IBSR": ["accuracy/ibsr1-out", "accuracy/ibsr6-out"],
    "other heads": ["accuracy/heads", "accuracy/oasis-out"],
}
PATIENTS = ("ms",)
GROUP, DRAWS, SHRUNK = 8, 100, (0.5, 0.6)


def _healthy(folders: list[str]) -> list[Member]:
    outputs = [ROOT / "build" / folder for folder in folders]
    if missing := [output for output in outputs if not output.exists()]:
        sys.exit(f"{missing[0]} is missing: run make accuracy cortex lesions")
    scans = ((output, scan) for output in outputs for scan in known_scans(output))
    # Whether a set is outdated has no bearing on its numbers, so no dataset is given.
    return [read_member(out, scan, out, []) for out, scan in scans if scan.subject not in PATIENTS]


def _is_noticed(members: list[Member], factor: float) -> bool:
    first, name = members[0], "Left-Hippocampus"
    shrunk = replace(first, volumes=first.volumes | {name: factor * first.volumes[name]})
    found = Cohort([shrunk, *members[1:]]).outliers.get(first.scan, {})
    return name in (column.name for column in found)


def main() -> None:
    rng, sets = np.random.default_rng(0), {name: _healthy(one) for name, one in SETS.items()}
    sets["all, mixed"] = [member for members in sets.values() for member in members]
    noticed = (f"Hippocampus at {factor:.0%} noticed" for factor in SHRUNK)
    print_header(["People", "Marked", f"In groups of {GROUP}", *noticed])
    for name, members in sets.items():
        groups = [list(rng.permutation(members)[:GROUP]) for _ in range(DRAWS)]
        shares = [np.mean([len(Cohort(group).outliers) / len(group) for group in groups])]
        shares += [np.mean([_is_noticed(group, factor) for group in groups]) for factor in SHRUNK]
        marked = f"{len(Cohort(members).outliers)} of {len(members)}"
        print_row([name, marked, f"{shares[0]:.1%}", *(f"{share:.0%}" for share in shares[1:])])


if __name__ == "__main__":
    main()
