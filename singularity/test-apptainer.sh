#!/usr/bin/env bash
# As an ordinary user: build the SIF from the definition file, run the demo head in it, and then
# submit.sh with it on Slurm.
#
#   TEMPLATES    a TemplateFlow folder to bake in, for a build that cannot download one
#   BUILD_ARGS   more arguments for `apptainer build`, split at spaces
#   RUN_AS       the user that root becomes (default: nobody)
#
# Where users may not use FUSE, set APPTAINER_UNSQUASH=1.
set -euo pipefail
cd "$(dirname "$0")/.."
max_bytes=450000000
hash apptainer sbatch || { echo "apptainer-test needs Apptainer and Slurm" >&2; exit 2; }

# Not in the checkout, which the user may be unable to reach.
scratch=$(mktemp -d --tmpdir anatseg-apptainer.XXXXXX)
image=$scratch/anatseg.sif bids="$scratch/it's a \$dataset"
git ls-files -z --cached --others --exclude-standard |
  xargs -0 cp --parents --target-directory "$scratch"
[ -z "${TEMPLATES:-}" ] || cp -RL "$TEMPLATES/." "$scratch/container/templateflow"
cp -R demo "$bids"
mkdir -p "$bids/sub-empty/anat" "$scratch/tmp"
touch "$bids/sub-empty/anat/sub-empty_T1w.nii.gz"
# The home folder, which Apptainer mounts, holds a numpy that fails, as a host's packages might.
site=$scratch/home/.local/lib/python3.11/site-packages
mkdir -p "$site"
echo 'raise SystemExit("a package of the host was imported")' >"$site/numpy.py"
as_user=(env --chdir "$scratch" "HOME=$scratch/home" "TMPDIR=$scratch/tmp" "PYTHONPATH=$site")
if [ "$(id -u)" = 0 ]; then
  user=${RUN_AS:-nobody}
  chmod -R u+w "$scratch"
  chown -R "$user" "$scratch"
  as_user=(setpriv --reuid "$user" --regid "$(id -g "$user")" --clear-groups "${as_user[@]}")
fi
test "$("${as_user[@]}" id -u)" != 0

read -ra arguments <<<"${BUILD_ARGS:-}"
"${as_user[@]}" apptainer build "${arguments[@]}" "$image" singularity/anatseg.def
"${as_user[@]}" apptainer run --home "$scratch/home" --bind "$scratch" "$image" \
  "$bids" "$scratch/direct" participant --participant-label colin --nprocs 2 --surfaces
python3 container/check_demo.py "$scratch/direct"

source singularity/one-node-slurm.sh
"${as_user[@]}" singularity/submit.sh "$image" "$bids" "$scratch/array" --surfaces
while [ -n "$("${as_user[@]}" squeue -h --me -n anatseg,anatseg-group)" ]; do sleep 2; done
grep -qP '^sub-colin\tn/a\tflagged' "$scratch/array/group_qc.tsv"
grep -qP '^sub-empty\tn/a\tfailed' "$scratch/array/group_qc.tsv"
diff -r "$scratch/direct/sub-colin/anat" "$scratch/array/sub-colin/anat"

bytes=$(stat --format %s "$image")
echo "The SIF has $((bytes / 1000000)) MB."
[[ ${BUILD_ARGS:-} == *VARIANT=cuda* ]] || test "$bytes" -lt "$max_bytes"
echo "apptainer-test passed with $(apptainer --version): $scratch"
