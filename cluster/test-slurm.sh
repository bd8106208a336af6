#!/usr/bin/env bash
# A real one-node SLURM on loopback, for tests. Needs root and Debian's slurmctld, slurmd, slurm-client and munge.
#   cluster/test-slurm.sh start DIR && export SLURM_CONF=DIR/slurm.conf
#   cluster/test-slurm.sh stop DIR
set -euo pipefail

usage="usage: $0 start|stop DIR"
action=${1:?$usage}
mkdir -p "${2:?$usage}"
dir=$(realpath "$2")
host=$(hostname -s)
port=${SLURM_TEST_PORT:-16817}
export SLURM_CONF=$dir/slurm.conf

start() {
    mkdir -p "$dir/state" "$dir/spool"
    (umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$port
SlurmdPort=$((port + 1))
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket=$dir/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=10
NodeName=$host NodeAddr=127.0.0.1 CPUs=12 RealMemory=16000
PartitionName=debug Nodes=ALL Default=YES MaxTime=2-00:00:00 State=UP
CONF
    munged --force --key-file="$dir/munge.key" --socket="$dir/munge.sock" --pid-file="$dir/munged.pid" \
        --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
    slurmctld -c
    slurmd
    for _ in $(seq 60); do
        [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && return
        sleep 0.5
    done
    echo "SLURM did not come up; see the logs in $dir" >&2
    return 1
}

stop() {
    timeout 10 scancel --partition=debug 2>/dev/null || true
    for daemon in slurmd slurmctld munged; do
        if [ -f "$dir/$daemon.pid" ]; then kill "$(cat "$dir/$daemon.pid")" 2>/dev/null || true; fi
    done
}

case $action in
start | stop) "$action" ;;
*) echo "$usage" >&2 && exit 2 ;;
esac
