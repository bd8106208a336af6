"""The jobs in hand, and what their workers and SLURM's queue say of them. No command is run here."""

from collections import Counter, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.slurm import codes
from starmec.engine.clusters.slurm.commands import QueueEntry
from starmec.engine.clusters.slurm.failures import JobFailures
from starmec.engine.clusters.slurm.files import JobFiles

SILENT = "fell silent"
# For this long, a node may remember an earlier folder with the name of the jobs' folder.
_NODE_MEMORY_S = 60.0


class SchedulerView(NamedTuple):
    """What the Dask scheduler knows of the jobs, each by its id."""

    wanted: int  # how many the work can use
    kept: int  # how many are worth keeping, since a new one would have to queue
    joined: Mapping[str, str]  # the node of each that has ever had a worker
    present: Collection[str]  # those that have one now
    busy: Collection[str]
    productive: Collection[str]  # those that have ever given a result
    faults: Mapping[str, str]  # why a worker was removed: `SILENT`, or its error


@dataclass
class _Job:
    submitted: float
    entry: QueueEntry
    since: float  # when its state or reason last changed
    has_started: bool = False
    has_joined: bool = False


class JobTable:
    """`refusal` is why SLURM will start no job, if that is known. `warnings` are for the user."""

    def __init__(self, profile: SlurmProfile, files: JobFiles) -> None:
        self._profile, self._files = profile, files
        self._jobs: dict[str, _Job] = {}
        self._ended: set[str] = set()
        self._productive = 0
        self._doubted_reasons: set[str] = set()
        self.failures = JobFailures()
        self.to_cancel: set[str] = set()
        self.warnings: deque[str] = deque()
        self.refusal = ""

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def has_waiting(self) -> bool:
        """Whether some job has no worker yet, so that only SLURM can tell of it."""
        return not all(job.has_joined for job in self._jobs.values())

    def add(self, name: str, now: float) -> None:
        """Take a job in hand, unless it is known."""
        if name not in self._ended:
            self._jobs.setdefault(name, _Job(now, QueueEntry(), now))

    def read_view(self, view: SchedulerView, now: float) -> None:
        """Judge jobs by their workers: SLURM takes minutes to notice a dead node."""
        if len(view.productive) > self._productive:
            self._productive = len(view.productive)
            self.failures.reset()
        for name in [name for name in self._jobs if name in view.joined]:
            self._jobs[name].has_joined = True
            if name in view.faults or name not in view.present:
                self._lose_worker(name, view, now)
        idle = [name for name in self._jobs if name not in view.busy]
        idle.sort(key=lambda name: (name in view.present, self._jobs[name].has_started))
        for name in idle[: max(len(self._jobs) - view.kept, 0)]:
            self._end(name)

    def read_queue(self, entries: Mapping[str, QueueEntry], joined: Collection[str], now: float) -> bool:
        """Follow the jobs that have not `joined`. Returns whether any has moved on."""
        has_moved, has_excluded = False, bool(self.failures.excluded(now))
        for name, job in list(self._jobs.items()):
            if name not in joined:
                entry = entries.get(name, QueueEntry("FAILED"))  # SLURM has already forgotten it
                has_moved |= entry.state != job.entry.state
                if entry.words != job.entry.words:
                    job.since = now
                job.entry = entry._replace(node=entry.node or job.entry.node)
                self._follow(name, job, has_excluded, now)
        return has_moved

    def summary(self) -> str:
        """The jobs in words."""
        counts: Counter[str] = Counter()
        for job in self._jobs.values():
            state, reason = job.entry.state, job.entry.reason
            if job.has_joined:
                counts["running"] += 1
            elif state == "PENDING":
                counts["queueing" if reason == "None" else f"queueing ({reason})"] += 1
            else:
                counts["starting" if state == "RUNNING" else state.lower()] += 1
        return "jobs: " + (", ".join(f"{count} {what}" for what, count in sorted(counts.items())) or "none")

    def _lose_worker(self, name: str, view: SchedulerView, now: float) -> None:
        node, fault = view.joined[name], view.faults.get(name)
        if fault == SILENT:
            self.failures.avoid_for_a_while(node, now)
            self.warnings.append(f"job {name} on {node} {SILENT}; new jobs avoid {node} for a while")
        if fault not in (None, SILENT):
            self._fail_start(name, node, str(fault), now)
        elif name in view.productive:
            self._end(name)
            self.failures.reset()
        else:
            advice = "A cell may need more walltime or memory than the profile gives."
            self._fail(name, f"It {fault or 'ended'} on {node}. {advice}", now)

    def _follow(self, name: str, job: _Job, has_excluded: bool, now: float) -> None:
        entry = job.entry
        if entry.state in codes.WITHDRAWN:
            self._fail(name, f"Its state is {entry.state}.", now)
        elif entry.state in codes.DIED:
            self._read_log(name, entry.node, now)
        elif entry.state == "RUNNING" and entry.reason != "Prolog":
            # Most sites show a job as running during their Prolog, so only the user can set a limit.
            job.has_started = True
            if now - job.since > (limit_s := self._profile.startup_timeout_s):
                advice = "If the site's Prolog and the imports take that long, raise startup_timeout_s."
                self._fail_start(name, entry.node, f"No worker joined in {limit_s:g} s. {advice}", now)
        elif codes.HELD_AGAIN.search(entry.words) or (job.has_started and "JobHeld" in entry.reason):
            cause = f"SLURM put it back in the queue, and holds it there: {entry.reason}"
            self._fail_start(name, entry.node, cause, now)
        elif codes.will_never_start(entry.words, entry.has_alternative, now - job.since):
            self._end(name)
            if has_excluded:  # which may be the reason
                self.failures.readmit_nodes()
            else:
                self.refusal = f"SLURM will never start job {name}: {entry.reason}"
        elif codes.OVER_LIMIT.search(entry.words) and entry.reason not in self._doubted_reasons:
            self._doubted_reasons.add(entry.reason)
            self.warnings.append(
                f"one partition or QOS of job {name} refuses it ({entry.reason}), so the run waits for the "
                "others. If they all refuse the job, stop the run and change the profile."
            )

    def _read_log(self, name: str, node: str, now: float) -> None:
        words = self._files.last_words(name)
        if words is None and now < _NODE_MEMORY_S:
            self._end(name)
            self.failures.resume_at = _NODE_MEMORY_S
        elif words and codes.WITHDRAWN_IN_LOG.search(words):
            self._fail(name, "It was cancelled.", now)
        else:
            words = words or "(no log: perhaps the node cannot write to that folder)"
            self._fail_start(name, node, f"The end of {self._files.log(name)}:\n{words}", now)

    def _fail(self, name: str, cause: str, now: float) -> None:
        self.failures.add(self._end(name).submitted, f"Job {name} was the last. {cause}", now)

    def _fail_start(self, name: str, node: str, cause: str, now: float) -> None:
        where, submitted = f" on {node}" if node else "", self._end(name).submitted
        if self.failures.add_bad_start(node, submitted, f"Job {name}{where} was the last. {cause}", now):
            excluded = ", which is now excluded" if node else ""
            self.warnings.append(f"job {name} could not work{where}{excluded}: {cause.splitlines()[-1]}")

    def _end(self, name: str) -> _Job:
        """Even a job that seems to have ended is cancelled, since SLURM may requeue it."""
        self._ended.add(name)
        self.to_cancel.add(name)
        return self._jobs.pop(name)
