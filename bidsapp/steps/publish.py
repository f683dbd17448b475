"""The last step: flags, tables, the record, and the move into the output folder."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File, TraitedSpec, traits

from bidsapp import __version__
from bidsapp.files import write_json
from bidsapp.interfaces.step import Step, StepInputs
from bidsapp.outputs import names
from bidsapp.outputs.names import ScanId
from bidsapp.outputs.records import FORMAT_VERSION, publish
from bidsapp.qc.verdict import conclude
from bidsapp.reports.methods import Done, methods
from bidsapp.tables import write_table

MODELS = ("guide", "model")


class PublishInputs(StepInputs):
    files = traits.List(File(exists=True), mandatory=True)
    findings = traits.List(traits.Dict(), mandatory=True)
    figures = traits.List(traits.Dict(), mandatory=True)
    volumes = traits.List(mandatory=True)
    checked_volumes = traits.List(mandatory=True, desc="of the structures that the flags know")
    mask_origin = traits.Str(mandatory=True)
    about = traits.Dict(mandatory=True, desc="from workflows.scan.describe")
    sources = traits.List(traits.Dict(), mandatory=True, desc="a rejected T2w may be the last")
    scanners = traits.Dict(mandatory=True, desc="for each file by name, its sidecar's fields")
    summary = traits.List(mandatory=True, desc="pairs of a term and its text")
    fingerprint = traits.Str(mandatory=True)
    output_dir = traits.Str(mandatory=True)


class PublishOutputs(TraitedSpec):
    flags = traits.List(traits.Str())


class Publish(Step):
    input_spec, output_spec = PublishInputs, PublishOutputs
    _always_run = True

    def _summary(self, sources: list[dict[str, Any]]) -> dict[str, str]:
        files = {s["contrast"]: [Path(name).name for name in s["files"]] for s in sources}
        rows = {s["contrast"]: f"{', '.join(files[s['contrast']])} ({s['grid']})" for s in sources}
        scanner = self.inputs.scanners[files[sources[0]["contrast"]][0]]
        return {**rows, **scanner, **dict(self.inputs.summary)}

    def work(self, folder: Path) -> dict[str, Any]:
        about, volumes = self.inputs.about, dict(self.inputs.volumes)
        scan, written = ScanId.parse(about["scan"]), {Path(p).name for p in self.inputs.files}
        sources = [
            source
            for source in self.inputs.sources
            if scan.anat(names.preproc(source["contrast"]) + names.IMAGE).name in written
        ]
        contrasts = [source["contrast"] for source in sources]
        verdict = conclude(
            [{"remarks": about["remarks"], "flags": about["flags"]}, *self.inputs.findings],
            dict(self.inputs.checked_volumes),
            contrasts[0],
            about["age_months"],
            about["guide"]["Name"],
        )
        qc = {"flags": verdict.flags, "remarks": verdict.remarks, **verdict.measures}
        rows = [{"name": n, "volume_mm3": v and round(v, 1)} for n, v in volumes.items()]
        paths = [
            *map(Path, self.inputs.files),
            write_table(folder / scan.anat(names.VOLUMES).name, ["name", "volume_mm3"], rows),
            write_json(folder / scan.anat(names.QC).name, {"format_version": FORMAT_VERSION, **qc}),
        ]
        segmenter, custom = (
            f"{about[m]['Name']}, SHA-256 {about[m]['SHA256'][:12]}" for m in MODELS
        )
        done = Done(
            contrasts=contrasts,
            models=[segmenter, custom] if about["own_model"] else [segmenter],
            spaces={
                space: built_in
                for space, built_in in about["spaces"]
                if scan.anat(names.transform(contrasts[0], space, ".h5")).name in written
            },
            mask=self.inputs.mask_origin,
            averaged=any(source["runs"] > 1 for source in sources),
            lesion="supplied_lesion_ml" in verdict.measures,
        )
        record = {
            "version": __version__,
            "fingerprint": self.inputs.fingerprint,
            "model": about["model"],
            "summary": self._summary(sources),
            "flags": verdict.flags,
            "remarks": verdict.remarks,
            "measures": verdict.measures,
            "volumes": {row["name"]: row["volume_mm3"] for row in rows},
            "figures": list(self.inputs.figures),
            "methods": methods(done),
        }
        places = {
            ((scan.figure if p.suffix == ".jpg" else scan.anat)("").parent / p.name).as_posix(): p
            for p in paths
        }
        publish(Path(self.inputs.output_dir), scan, places, record)
        return {"flags": verdict.flags}
