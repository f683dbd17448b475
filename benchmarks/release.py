"""This code and an earlier release in turn, so that a change of the machine's speed hits both."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from statistics import median

from benchmarks.harness import (
    ANATSEG,
    BATCH,
    Measured,
    add_scan,
    batch_of,
    fresh_folder,
    measure,
    megabytes,
    print_header,
    print_row,
    setting,
)
from bidsapp.surfaces.precompile import precompile

LEAST = ("--output-spaces", "anat", "--ignore", "cortex")


def beside_the_release(heads: Sequence[Path]) -> None:
    """Each case is run once for each of the `heads`, and a batch once for every three."""
    release, folder = (
        setting("ANATSEG_RELEASE", "the earlier release's anatseg"),
        fresh_folder("release"),
    )
    data, output, work = (folder / name for name in ("data", "out", "work"))
    kept_mb: dict[object, list[float]] = {release: [], ANATSEG: []}
    precompile()

    def run(command: object, scans: Sequence[Path], *options: object) -> Measured:
        for one in (data, output, work):
            shutil.rmtree(one, ignore_errors=True)
        for number, scan in enumerate(scans):
            add_scan(data, str(number), scan)
        measured = measure(command, data, output, "participant", "--device", "cpu", *options)
        if work.exists():
            kept_mb[command].append(megabytes(work.rglob("*")))
        return measured.shared_by(len(scans))

    alone, batches = [[head] for head in heads], [batch_of(heads)] * -(-len(heads) // 3)
    # The sets of scans, our options, and the release's.
    cases = {
        "The default run": (alone, (), ()),
        "`--surfaces`, against its default run": (alone, ("--surfaces",), ()),
        f"`{' '.join(LEAST)}`": (alone, LEAST, LEAST),
        f"{BATCH} heads with `--surfaces`, against its {BATCH} without": (
            batches,
            ("--surfaces",),
            (),
        ),
        "The default run with `--work-dir`": (alone, ("-w", work), ("-w", work)),
    }
    print_header(["", "Its seconds a head", "Ours", "Share", "Its peak (GB)", "Ours"])
    for name, (sets, our_options, its_options) in cases.items():
        pairs = [(run(release, s, *its_options), run(ANATSEG, s, *our_options)) for s in sets]
        shares = [ours.seconds / its.seconds for its, ours in pairs]
        sides = [*zip(*pairs, strict=True)]
        print_row(
            [
                name,
                *(f"{median(one.seconds for one in side):.1f}" for side in sides),
                f"{median(shares):.2f} ({min(shares):.2f} to {max(shares):.2f})",
                *(f"{max(one.peak_gb for one in side):.1f}" for side in sides),
            ]
        )
    print(
        "\nA kept work folder has at most {:.0f} MB there, and {:.0f} here.".format(
            *map(max, kept_mb.values())
        )
    )
