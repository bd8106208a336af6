#!/usr/bin/env bash
# A real SLURM with three nodes, made of namespaces on this machine.
# Needs root, and Debian's slurmctld, slurmd, slurm-client, munge, iproute2 and procps.
#
#   test-slurm.sh start DIR | stop DIR     DIR holds the state; clusters in different folders are independent
#   test-slurm.sh share DIR                add a networked file system, which every host mounts at DIR/shared
#   test-slurm.sh on DIR HOST COMMAND...   run a command on login, n1, n2 or n3, in the current folder
#   test-slurm.sh halt DIR HOST            pull the plug
#   test-slurm.sh boot DIR HOST            switch on again
#   test-slurm.sh freeze DIR HOST | thaw DIR HOST
#
# The nodes have two CPUs each, and the network ib0. The login host runs the controller; it also has pub0, a
# default route that leads nowhere and that the nodes cannot reach. Each host has its own name, process ids,
# /run and /var/tmp, and shares all other files. No cable ends in this machine's own network.
# `start` appends the lines in $EXTRA_CONF to slurm.conf.
#
# `share` needs /dev/fuse, moosefs-master, moosefs-chunkserver and moosefs-client. It adds the hosts login2 and
# files, the MooseFS server; `freeze DIR files` pauses the server. Each host has a cache of its own, with NFS's
# usual times. Only the hosts can see the files in DIR/shared.
set -euo pipefail

usage="usage: $0 start|share|stop DIR, or on|halt|boot|freeze|thaw DIR HOST [COMMAND...]"
action=${1:?$usage}
dir=$(realpath -m "${2:?$usage}")
shift 2
self=$(realpath "$0")
export SLURM_CONF=$dir/slurm.conf
declare -A number=([login]=1 [login2]=2 [files]=5 [n1]=11 [n2]=12 [n3]=13)

born() { cut -d' ' -f22 "/proc/$1/stat" 2>/dev/null; }

# A host's first process. Its start time guards against a reused id.
init_of() {
    local pid start
    [ -f "$dir/$1/init" ] && read -r pid start <"$dir/$1/init" && [ "$(born "$pid")" = "$start" ] &&
        [ -e "/proc/$pid/ns/net" ] && echo "$pid"
}

enter() {
    local pid
    pid=$(init_of "$1") || { echo "$1 is not running" >&2 && exit 1; }
    shift
    exec nsenter -t "$pid" -n -u -m -p env -C "$PWD" "$@"
}
on() { (enter "$@"); }

# Process 1 of a host: makes the mounts, then reaps orphans for ever.
init() {
    hostname "$1"
    ip link set lo up
    mount -t tmpfs -o mode=755 tmpfs /run
    mkdir -m 755 /run/munge
    for file in hosts nsswitch.conf; do mount --bind "$dir/$file" "/etc/$file"; done
    [[ $dir/ == /var/tmp/* ]] || mount --bind "$dir/$1/var-tmp" /var/tmp
    touch "$dir/$1/ready"
    exec bash -c 'while :; do sleep 3600 & wait; done'
}

power_on() {
    local parent pid
    mkdir -p "$dir/$1/var-tmp" "$dir/$1/spool"
    rm -f "$dir/$1/ready"
    (cd / && exec setsid unshare --net --uts --mount --pid --fork --kill-child --mount-proc \
        bash "$self" init "$dir" "$1") </dev/null >>"$dir/$1/init.log" 2>&1 &
    parent=$!
    while [ ! -e "$dir/$1/ready" ] && kill -0 "$parent" 2>/dev/null; do sleep 0.05; done
    pid=$(pgrep -P "$parent") || { cat "$dir/$1/init.log" >&2 && return 1; }
    echo "$pid $(born "$pid")" >"$dir/$1/init"
}

boot() {
    local host=$1 n=${number[$1]}
    power_on "$host"
    # The same hardware address each time, or the others would go on sending to the old one.
    on switch sh -c "ip link del $host 2>/dev/null || :"
    nsenter -t "$(init_of switch)" -n sh -ec "
        ip link add $host type veth peer name ib0 address 02:00:00:00:00:$(printf %02x "$n") netns $(init_of "$host")
        ip link set $host master br0 up"
    on "$host" sh -ec "ip addr add 10.77.0.$n/24 dev ib0; ip link set ib0 up"
    if [ "$host" = files ]; then
        on files mfsmaster -c "$dir/moosefs/master.cfg" -a start
        on files mfschunkserver -c "$dir/moosefs/chunks.cfg" start
        return
    fi
    if [ -d "$dir/moosefs" ]; then mount_files "$host"; fi
    on "$host" munged --force --key-file="$dir/munge.key" --socket=/run/munge/own.sock \
        --pid-file=/run/munge/pid --log-file="$dir/$host/munged.log" --seed-file=/run/munge/seed
    if [ "$host" = login ]; then
        on login sh -ec "ip link add pub0 type veth peer name nowhere; ip addr add 192.0.2.1/24 dev pub0
            ip link set pub0 up; ip link set nowhere up; ip route add default via 192.0.2.254"
        on login slurmctld
    elif [ "$host" != login2 ]; then
        on "$host" slurmd -b
    fi
}

mount_files() {
    on "$1" mfsmount "$dir/shared" -H files -o mfsnice=0,mfsallowoomkiller \
        -o mfsattrcacheto=60,mfsentrycacheto=30,mfsdirentrycacheto=30,mfsnegentrycacheto=30
}

share() {
    local state=$dir/moosefs
    local common=(WORKING_USER=root WORKING_GROUP=root NICE_LEVEL=0 DISABLE_OOM_KILLER=0)
    mkdir -p "$dir/shared" "$state"/{master,chunks,disk}
    cd "$state"
    printf 'MFSM NEW' >master/metadata.mfs # an empty file system
    echo "10.77.0.0/24 / rw,alldirs,admin,maproot=0:0" >exports
    echo "$state/disk" >disks
    printf '%s\n' "${common[@]}" "DATA_PATH=$state/master" "EXPORTS_FILENAME=$state/exports" >master.cfg
    printf '%s\n' "${common[@]}" "DATA_PATH=$state/chunks" "HDD_CONF_FILENAME=$state/disks" \
        MASTER_HOST=files HDD_LEAVE_SPACE_DEFAULT=1MiB >chunks.cfg
    for host in files login2; do boot "$host"; done
    for host in login n1 n2 n3; do mount_files "$host"; done
    on login mfssetgoal 1 "$dir/shared"
    on login sh -c 'echo >"$0" && sync "$0" && rm "$0"' "$dir/shared/first" # waits until the server has a disk
}

# The cable goes first, so that no peer hears of it. The kernel ends a host's processes with its first one.
halt() {
    local pid
    pid=$(init_of "$1") || return 0
    on switch ip link set "$1" down 2>/dev/null || :
    kill -KILL "$pid"
    while init_of "$1" >/dev/null; do sleep 0.05; done
}

signal_all() { on "$2" bash -c "kill -$1 -1"; } # within the host's own process ids
freeze() { signal_all STOP "$1"; }
thaw() { signal_all CONT "$1"; }

start() {
    if init_of switch >/dev/null; then echo "already running in $dir" >&2 && exit 1; fi
    rm -rf "$dir/state" "$dir/moosefs" && mkdir -p "$dir/state"
    (umask 077 && head -c 1024 /dev/urandom >"$dir/munge.key")
    echo "127.0.0.1 localhost" >"$dir/hosts"
    for host in "${!number[@]}"; do echo "10.77.0.${number[$host]} $host" >>"$dir/hosts"; done
    printf '%s: files\n' passwd group shadow hosts services protocols >"$dir/nsswitch.conf"
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=login
SlurmUser=root
SlurmdUser=root
AuthType=auth/munge
AuthInfo=socket=/run/munge/own.sock
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/%n/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
SlurmctldLogFile=$dir/login/slurmctld.log
SlurmdLogFile=$dir/%n/slurmd.log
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
NodeName=n[1-3] CPUs=2 RealMemory=8000
PartitionName=debug Nodes=ALL Default=YES MaxTime=2-00:00:00 State=UP
${EXTRA_CONF:-}
CONF
    trap stop EXIT
    power_on switch
    on switch sh -ec "ip link add br0 type bridge; ip link set br0 up"
    for host in login n1 n2 n3; do boot "$host"; done
    for _ in $(seq 300); do
        [ "$(on login sinfo -h -o '%D %t' 2>/dev/null)" = "3 idle" ] && trap - EXIT && return
        sleep 0.2
    done
    echo "SLURM did not come up; see the logs in $dir" >&2
    return 1
}

stop() { for host in n1 n2 n3 login2 login files switch; do halt "$host"; done; }

case $action in
start | share | stop | boot | halt | freeze | thaw | init) "$action" "$@" ;;
on) enter "$@" ;;
*) echo "$usage" >&2 && exit 2 ;;
esac
