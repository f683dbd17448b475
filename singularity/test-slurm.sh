#!/usr/bin/env bash
# Check on a real Slurm that the job array and Nipype's SLURM plugin give a local run's results.
# With no Slurm running, it starts one node on loopback; that needs root, and Debian's slurmctld,
# slurmd, slurm-client and munge.
set -euo pipefail
cd "$(dirname "$0")/.."
mkdir -p build
scratch=$(mktemp -d "$PWD/build/slurm-test.XXXXXX")

start_slurm() {
  local state
  state=$(mktemp -d)
  chmod 755 "$state"
  mungekey --create --keyfile "$state/munge.key"
  export SLURM_CONF=$state/slurm.conf
  cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$(hostname -s)(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$state/munge.socket
StateSaveLocation=$state/state
SlurmdSpoolDir=$state/spool
SlurmctldPidFile=$state/slurmctld.pid
SlurmdPidFile=$state/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
NodeName=$(hostname -s) NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=all Nodes=ALL Default=YES State=UP
CONF
  # shellcheck disable=SC2064
  trap "kill \$(jobs -p); wait; rm -rf $state" EXIT
  munged --foreground --force --key-file "$state/munge.key" --socket "$state/munge.socket" \
    --pid-file "$state/munge.pid" --seed-file "$state/munge.seed" 2>"$scratch/munge.log" &
  sleep 1
  slurmctld -D 2>"$scratch/slurmctld.log" &
  slurmd -D 2>"$scratch/slurmd.log" &
  for _ in $(seq 30); do
    if [ "$(sinfo -h -o %t 2>/dev/null)" = idle ]; then return; fi
    sleep 1
  done
  echo "Slurm did not start: see $scratch" >&2
  exit 1
}
timeout 10 sinfo >/dev/null 2>&1 || start_slurm

# A sound subject and an empty file, in a folder whose name a shell would trip over.
bids="$scratch/it's a \$dataset"
cp -R demo "$bids"
mkdir -p "$bids/sub-empty/anat"
touch "$bids/sub-empty/anat/sub-empty_T1w.nii.gz"
options=(--participant-label colin --device cpu --nprocs 2)

singularity/submit.sh "$(command -v anatseg)" "$bids" "$scratch/array"
while [ -n "$(squeue -h --me -n anatseg,anatseg-group)" ]; do sleep 2; done
grep -qP '^sub-colin\tn/a\tok' "$scratch/array/group_qc.tsv"
grep -qP '^sub-empty\tn/a\tfailed' "$scratch/array/group_qc.tsv"

anatseg "$bids" "$scratch/plugin" participant "${options[@]}" \
  --use-plugin singularity/slurm-plugin.yml -w "$scratch/work"
anatseg "$bids" "$scratch/local" participant "${options[@]}"

for run in array plugin; do
  # HDF5 files hold the time of writing; the images that went through them are compared.
  diff -r -x '*.h5' "$scratch/local/sub-colin/anat" "$scratch/$run/sub-colin/anat"
done
echo "slurm-test passed: the array and the plugin gave the local run's files, byte for byte."
