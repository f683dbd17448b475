"""The surfaces beside FreeSurfer's and cat-surf's, what they cost, and how hard cases end."""

import argparse
import shutil
import tempfile
from pathlib import Path
from statistics import fmean

import nibabel as nb
import numpy as np
from nilearn.datasets import load_fsaverage

from benchmarks import surface_scores as scores
from benchmarks.atlas import compare_atlas
from benchmarks.harness import (
    ANATSEG,
    DEMO_HEAD,
    ROOT,
    add_scan,
    fresh_folder,
    measure,
    measure_together,
    megabytes,
    optional_setting,
    print_header,
    print_row,
    record_of,
    reference_head,
    segment_dataset,
    step_seconds,
    validation_folder,
)
from bidsapp.dataset.named import named_scan
from bidsapp.imaging.grids.resample import resample
from bidsapp.imaging.grids.volume import Grid, Volume
from bidsapp.labels import SIDES, Side
from bidsapp.models.posterior import Posterior
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.steps.reconstruct import Reconstructed
from bidsapp.surfaces.fields import side_fields
from bidsapp.surfaces.precompile import precompile
from bidsapp.workflows.pipeline import Context, InMemory
from bidsapp.workflows.stages import init_stages_wf

HEADS, PEER_MM, ROUNDS = ("aomic1", "ecog"), 0.5, 2


def _worse(both: list[scores.Hemisphere], reference: Path | None) -> list[object]:
    rows = [scores.soundness(*pair) for pair in (both, both[::-1])]
    for row, own, side in zip(rows, both, SIDES, strict=True):
        row += scores.agreement(own, scores.read_freesurfer(reference, side)) if reference else []
    is_open, *others = (max(column) for column in zip(*rows, strict=True))
    return ["no" if is_open else "yes", *others]


def _off_the_table(output: Path, subject: str) -> float:
    """The most that a parcel's mean over its vertices differs from the table's, in mm."""
    rows, differences = record_of(output, subject).cortex, [0.0]
    for side in SIDES:
        thickness, codes = (
            output / ScanId(subject).anat(names.of_hemisphere(side, ending))
            for ending in ("thickness" + names.SHAPE, names.PARCELS + names.LABEL)
        )
        if thickness.exists():
            mm, codes = nb.load(thickness).agg_data(), nb.load(codes).agg_data()
            differences += [
                abs(mm[here].mean() - (rows[parcel.name]["thickness_mm"] or 0))
                for parcel in side.parcels
                if (here := codes == parcel.code % 1000).any()
            ]
    return float(max(differences))


def _write_tissues(posterior: Posterior, side: Side, path: Path) -> None:
    """The fields that our own surfaces are drawn from, on a finer grid along the world's axes."""
    fields = side_fields(posterior, side)
    low, high = fields.grid.corners.min(axis=0), fields.grid.corners.max(axis=0)
    affine = nb.affines.from_matvec(PEER_MM * np.eye(3), low)
    grid = Grid(tuple(np.ceil((high - low) / PEER_MM).astype(int).tolist()), affine)
    tissues = Volume(fields.white.clip(0) + fields.pial.clip(0), fields.grid.affine)
    nb.Nifti1Image(1 + resample(tissues, grid).data, affine).to_filename(path)


def _peer(python: str, head: Path, folder: Path) -> tuple[list[scores.Hemisphere], float]:
    """Both sides at once, and the seconds that they took."""
    with tempfile.TemporaryDirectory() as scratch:
        results = InMemory(
            init_stages_wf(Context()), "cpu", Path(scratch), scan=named_scan(None, t1w=head)
        )
        posterior = results["segmented"].posterior
    meshes, commands = load_fsaverage(), []
    for side in SIDES:
        tissues, average, out = (folder / f"{side.short}.{n}" for n in ("nii", "in.npz", "out.npz"))
        _write_tissues(posterior, side, tissues)
        white, pial, sphere = (
            meshes[n].parts[side.name.lower()] for n in ("white_matter", "pial", "sphere")
        )
        central = (white.coordinates + pial.coordinates) / 2
        np.savez(average, central=central, sphere=sphere.coordinates, faces=sphere.faces)
        commands.append(
            [python, Path(__file__).with_name("surface_peer.py"), tissues, average, out]
        )
    seconds = measure_together(commands).seconds
    return [scores.Hemisphere(**np.load(command[-1])) for command in commands], seconds


def compare() -> None:
    folder, python = fresh_folder("surfaces"), optional_setting("ANATSEG_CAT")
    output, costs, rows = folder / "out", [], []
    precompile()
    for subject in HEADS:
        add_scan(folder / "data", subject, head := reference_head(subject))
        command = [ANATSEG, folder / "data", output, "participant", "--participant-label", subject]
        runs = {(): [], ("--surfaces",): []}
        for options in [*runs] * ROUNDS:
            shutil.rmtree(output, ignore_errors=True)
            runs[options].append(measure(*command, *options, "--device", "cpu"))
        without, with_them = (fmean(run.seconds for run in some) for some in runs.values())
        size = megabytes(output.glob("sub-*/*/*"))
        peak = max(run.peak_gb for run in runs["--surfaces",])
        costs.append(
            [
                subject,
                *(f"{n:.1f}" for n in (without, with_them, with_them - without, peak, size)),
            ]
        )
        reference = validation_folder() / "surfaces" / f"sub-{subject}" / "surf"
        ours = [scores.read_ours(output, ScanId(subject), side) for side in SIDES]
        rows.append(
            [
                subject,
                "anatseg",
                f"{step_seconds(output)['reconstruct']:.0f}",
                *_worse(ours, reference),
            ]
        )
        if python:
            theirs, seconds = _peer(python, head, folder)
            rows.append([subject, "cat-surf", f"{seconds:.0f}", *_worse(theirs, reference)])
    for columns, table in (
        (["Head", "By", "Seconds", *scores.COLUMNS], rows),
        (["Head", "Seconds without", "With", "Added", "Peak (GB)", "MB"], costs),
    ):
        print_header(columns)
        for row in table:
            print_row(row)


def hard_cases() -> None:
    data, dataset = validation_folder(), ROOT / "build" / "sets" / "hard"
    heads = ("aomic1", "ecog", "forrest", "ventricles", "child", "thick", "coarse")
    scans = {name: [*reference_head(name).parent.glob("*.nii.gz")] for name in heads}
    scans |= {
        n: [*data.glob(f"neonates/sub-{n}/anat/*.nii.gz")] for n in ("neo01", "neo05", "neo08")
    }
    scans |= {n: [*data.glob(f"lesions/{n}_T?w.nii.gz")] for n in ("glioma", "metastasis")}
    scans |= {"colin": [DEMO_HEAD], "ms26": [data / "lesions/ms26_T1w.nii.gz"]}
    scans |= {"T2w": [reference_head("pair").with_name("sub-pair_T2w.nii.gz")]}
    scans |= {"06mo": [*data.glob("months/06mo-pair_T?w.nii.gz")]}
    for subject, paths in scans.items():
        for path in paths:
            add_scan(dataset, subject, path, path.name.removesuffix(".nii.gz")[-3:])
    years = {"child": 3, "06mo": 0.5} | {name: 0 for name in scans if name.startswith("neo")}
    ages = "".join(f"sub-{name}\t{years.get(name, 'n/a')}\n" for name in scans)
    (dataset / "participants.tsv").write_text(f"participant_id\tage\n{ages}")
    output = segment_dataset(dataset, dataset.with_name("hard-out"), "--surfaces")
    print_header(["Scan", *scores.COLUMNS[:5], "Off the table", *Reconstructed.MEASURES, "Flags"])
    for subject in scans:
        record, row = record_of(output, subject), ["not written"] * 6
        if record.measures["surface_defects"] is not None:
            both = [scores.read_ours(output, ScanId(subject), side) for side in SIDES]
            row = [*_worse(both, None), _off_the_table(output, subject)]
        flags = " ".join(f.partition(":")[0] for f in record.flags if "surface" in f or "fsav" in f)
        print_row([subject, *row, *map(record.measures.get, Reconstructed.MEASURES), flags])


def main() -> None:
    parts = {"compare": compare, "atlas": compare_atlas, "hard": hard_cases}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name, part in parts.items():
        if only in (None, name):
            part()


if __name__ == "__main__":
    main()
