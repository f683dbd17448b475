#!/usr/bin/env bash
# Check on a real Slurm that the job array and Nipype's SLURM plugin give a local run's results.
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build
scratch=$(mktemp -d "$PWD/build/slurm-test.XXXXXX")

source singularity/one-node-slurm.sh

# A sound subject and an empty file, in a folder whose name a shell would trip over.
bids="$scratch/it's a \$dataset"
cp -R demo "$bids"
mkdir -p "$bids/sub-empty/anat"
touch "$bids/sub-empty/anat/sub-empty_T1w.nii.gz"
options=(--participant-label colin --device cpu --nprocs 2)

singularity/submit.sh "$(command -v anatseg)" "$bids" "$scratch/array"
while [ -n "$(squeue -h --me -n anatseg,anatseg-group)" ]; do sleep 2; done
grep -qP '^sub-colin\tn/a\tflagged' "$scratch/array/group_qc.tsv"
grep -qP '^sub-empty\tn/a\tfailed' "$scratch/array/group_qc.tsv"

anatseg "$bids" "$scratch/plugin" participant "${options[@]}" \
  --use-plugin singularity/slurm-plugin.yml -w "$scratch/work"
anatseg "$bids" "$scratch/local" participant "${options[@]}"

for run in array plugin; do
  diff -r "$scratch/local/sub-colin/anat" "$scratch/$run/sub-colin/anat"
done
echo "slurm-test passed: the array and the plugin gave the local run's files, byte for byte."
