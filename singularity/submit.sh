#!/usr/bin/env bash
# Submit a Slurm job array with a task for each subject, and then the group level.
#
#   submit.sh [--gpu] IMAGE BIDS_DIR OUTPUT_DIR [anatseg's options]
#
# IMAGE is a .sif file, or the path of an installed anatseg command. Settings, as variables:
#   CPUS (2), MEM_GB (6), MINUTES for each subject (20), MAX_TASKS in the array (1000),
#   GROUP_PARTITION for the group level, and Slurm's own, such as SBATCH_PARTITION and SBATCH_ACCOUNT.
# Folders that the options name must be visible in the container: add them to APPTAINER_BIND.
set -euo pipefail

fail() { echo "submit.sh: $1" >&2; exit "${2:-2}"; }

# Runs anatseg at one level, with the rest of the arguments as its options.
launch() {
  if [[ $image != *.sif ]]; then exec "$image" "$bids" "$out" "$@"; fi
  local runtime flags=(--cleanenv --no-home --bind "$bids:$bids:ro" --bind "$out")
  runtime=$(command -v apptainer || command -v singularity) || fail "no apptainer or singularity"
  if [ "$device" = cuda ]; then
    flags+=(--nv)
    [ -z "${CUDA_VISIBLE_DEVICES:-}" ] || flags+=(--env "CUDA_VISIBLE_DEVICES=$CUDA_VISIBLE_DEVICES")
  fi
  [ -z "${TMPDIR:-}" ] || flags+=(--bind "$TMPDIR:/tmp")
  exec "$runtime" run "${flags[@]}" "$image" "$bids" "$out" "$@"
}

# Slurm runs a copy of this script, with one of these two as its first argument.
case "${1:-}" in
  --as-task)
    device=$2 image=$3 bids=$4 out=$5 list=$6 each=$7 mem=$8
    shift 8
    first=$((SLURM_ARRAY_TASK_ID * each + 1))
    mapfile -t subjects < <(sed -n "$first,$((first + each - 1))p" "$list")
    launch participant --device "$device" --nprocs "$SLURM_CPUS_PER_TASK" --mem-gb "$mem" "$@" \
      --participant-label "${subjects[@]}"
    ;;
  --as-group)
    device=cpu image=$2 bids=$3 out=$4
    shift 4
    launch group "$@"
    ;;
esac

device=cpu gpu=()
if [ "${1:-}" = --gpu ]; then
  device=cuda
  # An option would override the kind of card that one of Slurm's variables asks for.
  [[ ${SBATCH_GRES:-} == *gpu* || -n ${!SBATCH_GPUS*} ]] || gpu=(--gres=gpu:1)
  shift
fi
[ $# -ge 3 ] || fail "usage: submit.sh [--gpu] IMAGE BIDS_DIR OUTPUT_DIR [anatseg's options]"
[ -f "$1" ] || fail "$1: no such image or command"
[ -f "$2/dataset_description.json" ] || fail "$2: not a BIDS dataset" 16
image=$(realpath -s -- "$1") bids=$(realpath -- "$2") out=$(realpath -m -- "$3")
shift 3
[[ $image != *.sif || $bids$out != *[,:]* ]] || fail "Apptainer cannot bind a path with , or :"
[ "$out" != "$bids" ] || fail "the output folder is the dataset"
for option; do
  [[ $option != --participant[-_]* ]] || fail "every subject is submitted; leave out $option"
done

logs=$out/logs/slurm
[[ $image != *.sif ]] || mkdir -p "$out" || fail "cannot write to $out" 73
listed=$(device=cpu launch participant "$@" --list-subjects)
mapfile -t subjects <<<"$listed"
mkdir -p "$logs" || fail "cannot write to $out" 73
list=$(mktemp "$logs/subjects.XXXXXX")
printf '%s\n' "${subjects[@]}" >"$list"

max=${MAX_TASKS:-1000} mem=${MEM_GB:-6}
each=$(((${#subjects[@]} + max - 1) / max))
tasks=$(((${#subjects[@]} + each - 1) / each))
script=$(realpath -- "$0") pattern=${logs//%/%%}
array=$(sbatch --parsable --job-name=anatseg --array="0-$((tasks - 1))" "${gpu[@]}" \
  --cpus-per-task="${CPUS:-2}" --mem="${mem}G" --time="$((each * ${MINUTES:-20}))" \
  --output="$pattern/%A_%a.log" \
  "$script" --as-task "$device" "$image" "$bids" "$out" "$list" "$each" "$mem" "$@")
echo "Submitted ${#subjects[@]} subjects as array ${array%%;*}."
echo "Logs: $logs"

# The group level needs no GPU, and a GPU's partition may refuse a job that asks for none.
if [ "$device" = cuda ]; then
  unset SBATCH_{PARTITION,QOS,CONSTRAINT,RESERVATION,GRES,GRES_FLAGS,CPUS_PER_GPU,MEM_PER_GPU} \
    SBATCH_{TRES_PER_TASK,TRES_BIND} "${!SBATCH_GPU@}"
fi
# After any ending, so that the cohort's page lists the subjects that failed.
job=(--job-name=anatseg-group ${GROUP_PARTITION:+"--partition=$GROUP_PARTITION"}
  --dependency="afterany:${array%%;*}" --mem=2G --time=30 --output="$pattern/group_%j.log"
  "$script" --as-group "$image" "$bids" "$out" "$@")
group=$(sbatch --parsable "${job[@]}") ||
  fail "the array runs, but Slurm refused the group level. Add what it asks for to: sbatch ${job[*]@Q}" 1
echo "Submitted the group level as job ${group%%;*}."
