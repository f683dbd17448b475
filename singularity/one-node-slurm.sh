# shellcheck shell=bash
# For the tests to source. With no Slurm running, it starts one node on loopback, which logs to
# $scratch and ends with the test. That needs root, and Debian's slurmctld, slurmd, slurm-client
# and munge.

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
