"""Where a user's own workflow meets the steps: paths in, and paths out."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from nipype.interfaces.base import DynamicTraitedSpec, File, SimpleInterface, TraitedSpec, traits
from nipype.interfaces.io import add_traits

from bidsapp.dataset.named import FILE_INPUTS, as_paths, named_scan
from bidsapp.files import checksum_of
from bidsapp.imaging.files.reading import checksums
from bidsapp.interfaces.stored import Store
from bidsapp.outputs.derivatives import SEVERAL, Table, Tables
from bidsapp.qc.findings import Findings
from bidsapp.steps.normalise import Normalised

INPUT_FIELDS = (*FILE_INPUTS, "age_months")


def output_traits(declared: Mapping[str, Any]) -> dict[str, Any]:
    """A Nipype trait for each of the steps' outputs, and for each part of the verdict."""
    file = File(exists=True)
    by_kind = dict.fromkeys(SEVERAL, traits.List(file))
    by_kind |= dict.fromkeys((Table, Tables), traits.Dict())
    verdict = {
        n: traits.Dict() if v == {} else traits.List() for n, v in Findings().plain().items()
    }
    return {name: by_kind.get(kind, file)() for name, kind in declared.items()} | verdict


def as_fields(values: Mapping[str, Any], declared: Mapping[str, Any]) -> dict[str, Any]:
    """The values as `output_traits` takes them. A list or a table that is lacking is empty."""
    found = {
        name: str(value) if isinstance(value, Path) else value for name, value in values.items()
    }
    for name, kind in declared.items():
        if kind in (Table, Tables):
            found[name] = dict(values.get(name, {}))
        elif kind in SEVERAL:
            found[name] = [*map(str, values.get(name, {}).values())]
    return found


class CollectOutputs(TraitedSpec):
    scan = traits.Any()


class Collect(SimpleInterface):
    """Run it every time: it reads the files, so that the steps after it see any change."""

    input_spec, output_spec = DynamicTraitedSpec, CollectOutputs

    def __init__(self) -> None:
        super().__init__()
        add_traits(self.inputs, INPUT_FIELDS)
        # A node runs in a folder of its own, where a relative path means nothing.
        self.origin = Path.cwd()

    def _run_interface(self, runtime: Any) -> Any:
        given = self.inputs.get_traitsfree()
        paths = {n: [self.origin / path for path in as_paths(n, given.get(n))] for n in FILE_INPUTS}
        scan = named_scan(given.get("age_months"), **paths)
        # A broken lesion mask is flagged by the step that opens it, so it is not opened here.
        found = {str(path): checksum_of(path) for path in paths.pop("lesion_masks")}
        found |= {str(p): " ".join(checksums([p])) for files in paths.values() for p in files}
        self._results["scan"] = replace(scan, checksums=found)
        return runtime


class DeliverOutputs(DynamicTraitedSpec):
    derivatives = traits.List(File(exists=True))
    template = traits.List(traits.Str())
    anat2std_xfm = traits.List(File(exists=True))
    std2anat_xfm = traits.List(File(exists=True))


class Deliver(SimpleInterface):
    """From the steps' stored `results` to a plain field for each `declared` output."""

    input_spec, output_spec = DynamicTraitedSpec, DeliverOutputs

    def __init__(self, results: Iterable[str], declared: Mapping[str, Any]) -> None:
        super().__init__()
        self.results, self.declared = [*results], declared
        add_traits(self.inputs, self.results)

    def _outputs(self) -> Any:
        return add_traits(super()._outputs(), [*output_traits(self.declared)])

    def _run_interface(self, runtime: Any) -> Any:
        results = {name: Store().read(getattr(self.inputs, name)) for name in self.results}
        warps = [r for r in results.values() if isinstance(r, Normalised) and r.succeeded]
        self._results.update(
            as_fields(results["exported_native"].values, self.declared),
            **results["assessed"].verdict.plain(),
            derivatives=[str(path) for result in results.values() for path in result.files],
            template=[warp.template.space.in_transforms for warp in warps],
            anat2std_xfm=[str(warp.files[0]) for warp in warps],
            std2anat_xfm=[str(warp.files[1]) for warp in warps],
        )
        return runtime
