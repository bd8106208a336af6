#!/usr/bin/env bash
# Runs the driver itself as a job, which requeues until the campaign ends:
#   sbatch cluster/driver.sbatch sweeps/elements.toml cluster/small.toml [further options of starmec run]
# Activate the environment with starmec first, or set STARMEC to the program.
#SBATCH --job-name=starmec-driver
#SBATCH --cpus-per-task=2
#SBATCH --mem=2G
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
set -u

campaign=${1:?give a campaign file and a profile}
profile=${2:?give a campaign file and a profile}
shift 2

# After a requeue, --recompute would discard the new results too.
options=()
while [ $# -gt 0 ]; do
    case ${SLURM_RESTART_COUNT:-0}:$1 in
    [1-9]*:--recompute) shift ;;
    [1-9]*:--recompute=*) ;;
    *) options+=("$1") ;;
    esac
    shift
done
set -- ${options[@]+"${options[@]}"}

driver=
expiring=
trap 'expiring=yes; kill -TERM "$driver"' USR1
trap 'kill -TERM "$driver"' TERM

drive() {
    "${STARMEC:-starmec}" run "$campaign" --cluster "$profile" "$@" &
    driver=$!
    # A trapped signal ends `wait` early, while the driver is still saving its results.
    until wait "$driver"; status=$?; ! kill -0 "$driver" 2>/dev/null; do :; done
}

drive "$@"
if [ "$status" = 2 ] && [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ]; then
    # If the last node crashed, its lease on the store takes a minute to run out.
    sleep 65
    drive "$@"
fi
if [ -n "$expiring" ] && [ "$status" -gt 128 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
