"""What SLURM's words mean for a run. They are those of slurm_errno.c, and of squeue's states and reasons."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    # Some versions write the spaces in a reason as underscores.
    return re.compile("|".join(patterns).replace(" ", "[ _]"), re.IGNORECASE)


# Reasons that hold in every partition, and that SLURM does not check again.
_NEVER = r"DependencyNeverSatisfied|Reservation ?(was )?Deleted|RESV_DEL_HOLD"
# The job itself asks for what one partition, with its QOS and the account's rights there, does not allow.
# Limits on the sum of a user's, account's or group's jobs are not here, since other jobs end. Nor is
# PartitionNodeLimit, which can mean that nodes are down.
_OVER_LIMIT = (
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|(Account|QOS)NotAllowed",
    r"not permitted to use this partition|Max\w*Per(Job|Node)|MaxMemPerLimit|QOSMin",
)
OVER_LIMIT = _any_of(*_OVER_LIMIT)
# sbatch has accepted the account and the QOS, and SLURM looks them up again in each of its passes.
_INVALID, _LOOKING_AGAIN_S = r"Invalid(Account|QOS)", 300.0


def will_never_start(words: str, has_alternative: bool, unchanged_s: float) -> bool:
    """Judge a queued job by its state and reason. squeue shows the reason of just one of its alternatives."""
    is_refused = OVER_LIMIT.search(words) or (re.search(_INVALID, words) and unchanged_s > _LOOKING_AGAIN_S)
    return bool(_any_of(_NEVER).search(words) or (is_refused and not has_alternative))


# States and reasons of a job that was put back in the queue and held there. A new job would start.
HELD_AGAIN = _any_of(r"requeued (in )?held|JobHoldMaxRequeue|REQUEUE_HOLD|SPECIAL_EXIT")

# Errors of a controller that is there, but overloaded or changing over.
_BUSY = (
    r"timed out|zero bytes|zero length message|unexpected message|insane message length|failed to send",
    r"standby|rate limit|temporarily|try again",
)
BUSY = _any_of(*_BUSY)
# Errors that say nothing about the job.
PASSING = _any_of(
    *_BUSY,
    r"unable to contact|connection|missing socket|transport endpoint|(send|receive|shutdown) failure",
    r"authentication|munge|connect to database|I/O error writing script",
    r"not available now|not usable now|presently disabled|submissions disabled|maintenance reservation",
    r"partition not available|partition in DOWN|node not available|nodes are busy|SubmitJob",
)
# Errors that waiting will not mend. One on neither list is final only if SLURM never took the same job.
FINAL = _any_of(
    *(_NEVER, *_OVER_LIMIT, _INVALID, "deadline"),
    r"invalid (partition|account|qos|feature|license|wckey|generic resource|user id|group id)",
    r"(time limit|reservation) is invalid|access denied|permission denied|no partition specified",
    r"node configuration is not available|more processors requested|job dependency problem",
)

# A job's states once it has ended, by its own doing or its node's, or by someone's decision.
DIED = {"COMPLETING", "COMPLETED", "FAILED", "TIMEOUT", "NODE_FAIL", "BOOT_FAIL", "OUT_OF_MEMORY"}
WITHDRAWN = {"CANCELLED", "PREEMPTED", "DEADLINE", "REVOKED", "REQUEUED"}
# What SLURM writes to the log of a job that someone ends.
WITHDRAWN_IN_LOG = re.compile(r"CANCELLED AT (?!.*(TIME LIMIT|NODE FAILURE))")
