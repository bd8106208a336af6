"""What SLURM's words mean for a run. They are those of slurm_errno.c, and of squeue's states and reasons."""

import re


def _any_of(*patterns: str) -> re.Pattern[str]:
    # Some versions write the spaces in a reason as underscores.
    return re.compile("|".join(patterns).replace(" ", "[ _]"), re.IGNORECASE)


# Reasons for which no such job will ever start. Limits on a user, an account or a group are not among them,
# since other jobs end; nor is PartitionNodeLimit, which can mean that nodes are down.
_NEVER = (
    r"PartitionTimeLimit|PartitionConfig|BadConstraints|DependencyNeverSatisfied|DeadLine",
    r"Invalid(Account|QOS)|(Account|QOS)NotAllowed|not permitted to use this partition",
    r"Max\w*Per(Job|Node)|MaxMemPerLimit|QOSMin|Reservation ?(was )?Deleted|RESV_DEL_HOLD",
)
HOPELESS = _any_of(*_NEVER)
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
    *_NEVER,
    r"invalid (partition|account|qos|feature|license|wckey|generic resource|user id|group id)",
    r"(time limit|reservation) is invalid|access denied|permission denied|no partition specified",
    r"node configuration is not available|more processors requested|job dependency problem",
)

# A job's states once it has ended, by its own doing or its node's, or by someone's decision.
DIED = {"COMPLETING", "COMPLETED", "FAILED", "TIMEOUT", "NODE_FAIL", "BOOT_FAIL", "OUT_OF_MEMORY"}
WITHDRAWN = {"CANCELLED", "PREEMPTED", "DEADLINE", "REVOKED", "REQUEUED"}
# What SLURM writes to the log of a job that someone ends.
WITHDRAWN_IN_LOG = re.compile(r"CANCELLED AT (?!.*(TIME LIMIT|NODE FAILURE))")
