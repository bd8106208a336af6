"""The jobs in hand, and what their workers and SLURM's listings say of them. No command is run here."""

from collections import Counter, deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.slurm import meanings
from starmec.engine.clusters.slurm.blame import Blame
from starmec.engine.clusters.slurm.commands import Listing
from starmec.engine.clusters.slurm.files import PULSE_S, JobFiles

SILENT = "fell silent"
# A starting job that has not touched its log for this long is on a dead node.
_NO_PULSE_S = 40.0
# By then a worker that cannot solve has been found out.
_PROVEN_S = 30.0


class Survey(NamedTuple):
    """What the scheduler knows of the jobs, each by its id."""

    wanted: int  # how many the work can use
    kept: int  # how many are worth keeping, since a new one would have to queue
    joined: Mapping[str, str]  # the node of each that has ever had a worker
    present: Collection[str]  # those that have one now
    busy: Collection[str]
    faults: Mapping[str, str]  # why a worker was turned away: `SILENT`, or its error


@dataclass
class _Job:
    listing: Listing
    started: float | None = None
    joined: float | None = None
    pulse: float | None = None
    pulsed: float = 0.0
    looked: float = 0.0
    is_proven: bool = False


class Ledger:
    """`doomed` jobs are to be cancelled; `hopeless` is why SLURM will start none; `news` is for the user."""

    def __init__(self, profile: SlurmProfile, files: JobFiles) -> None:
        self._profile, self._files = profile, files
        self._jobs: dict[str, _Job] = {}
        self._ended: set[str] = set()
        self.blame = Blame()
        self.doomed: set[str] = set()
        self.news: deque[str] = deque()
        self.hopeless = ""

    def __len__(self) -> int:
        return len(self._jobs)

    @property
    def has_waiting(self) -> bool:
        """Whether some job has no worker yet, so that only SLURM can tell of it."""
        return any(job.joined is None for job in self._jobs.values())

    def add(self, name: str) -> None:
        """Take a job in hand, unless it is known."""
        if name not in self._ended:
            self._jobs.setdefault(name, _Job(Listing()))

    def read_survey(self, survey: Survey, now: float) -> None:
        """Judge jobs by their workers: SLURM takes minutes to notice a dead node."""
        for name, job in list(self._jobs.items()):
            if name not in survey.joined:
                self._take_pulse(name, job, now)
            elif survey.faults.get(name) == SILENT:
                self._give_up_silent(name, survey.joined[name], now)
            elif name in survey.faults:
                self._fail(name, survey.joined[name], survey.faults[name], now)
            elif name not in survey.present:
                self._end(name)
            elif job.joined is None:
                job.joined = now
            elif not job.is_proven and now - job.joined > _PROVEN_S:
                job.is_proven = True
                self.blame.succeeded()
        idle = [name for name in self._jobs if name not in survey.busy]
        idle.sort(key=lambda name: (name in survey.present, self._jobs[name].started is not None))
        for name in idle[: max(len(self._jobs) - survey.kept, 0)]:
            self._end(name)

    def read_listings(self, listings: Mapping[str, Listing], joined: Collection[str], now: float) -> bool:
        """Follow the jobs that have not `joined`. Returns whether any has moved on."""
        has_moved, has_excluded = False, bool(self.blame.excluded(now))
        for name, job in list(self._jobs.items()):
            if name not in joined:
                listing = listings.get(name, Listing("FAILED"))  # SLURM has already forgotten it
                has_moved |= listing.state != job.listing.state
                job.listing = listing._replace(node=listing.node or job.listing.node)
                self._follow(name, job, has_excluded, now)
        return has_moved

    def summary(self) -> str:
        """The jobs in words."""
        counts: Counter[str] = Counter()
        for job in self._jobs.values():
            state, _, reason = job.listing
            if job.joined is not None:
                counts["running"] += 1
            elif state == "PENDING":
                counts["queueing" if reason == "None" else f"queueing ({reason})"] += 1
            else:
                counts["starting" if state == "RUNNING" else state.lower()] += 1
        return "jobs: " + (", ".join(f"{count} {what}" for what, count in sorted(counts.items())) or "none")

    def _follow(self, name: str, job: _Job, has_excluded: bool, now: float) -> None:
        state, node, reason = job.listing
        if state in meanings.WITHDRAWN:
            self._end(name)
        elif state in meanings.DIED:
            if not meanings.WITHDRAWN_IN_LOG.search(words := self._files.last_words(name)):
                self._fail(name, node, f"The end of {self._files.log(name)}:\n{words}", now)
            self._end(name)
        elif state == "RUNNING" and reason != "Prolog":
            if job.started is None:
                job.started = job.pulsed = now
        elif meanings.HELD_AGAIN.search(f"{state} {reason}") or (
            job.started is not None and "JobHeld" in reason
        ):
            self._fail(name, node, f"SLURM put it back in the queue, and holds it there: {reason}", now)
        elif meanings.HOPELESS.search(f"{state} {reason}"):
            self._end(name)
            if has_excluded:  # which may be the reason
                self.blame.pardon()
            else:
                self.hopeless = f"SLURM will never start job {name}: {reason}"
        else:
            job.started = None

    def _take_pulse(self, name: str, job: _Job, now: float) -> None:
        if job.started is None or now - job.looked < PULSE_S:
            return
        job.looked = now
        if (pulse := self._files.pulse(name)) != job.pulse:
            job.pulse, job.pulsed = pulse, now
        if now - job.started > (limit_s := self._profile.startup_timeout_s):
            cause = f"No worker joined in {limit_s:g} s; if starting is that slow, raise startup_timeout_s."
            self._fail(name, job.listing.node, cause, now)
        elif now - job.pulsed > _NO_PULSE_S:
            self._give_up_silent(name, job.listing.node, now)

    def _give_up_silent(self, name: str, node: str, now: float) -> None:
        self._end(name)
        self.blame.fell_silent(node, now)
        self.news.append(f"job {name} on {node} {SILENT}; it is replaced, and {node} is avoided for a while")

    def _fail(self, name: str, node: str, cause: str, now: float) -> None:
        self._end(name)
        where = f" on {node}" if node else ""
        if self.blame.failed(node, f"Job {name}{where} was the last. {cause}", now):
            excluded = ", which is now excluded" if node else ""
            self.news.append(f"job {name} could not work{where}{excluded}: {cause.splitlines()[-1]}")

    def _end(self, name: str) -> None:
        """Even a job that seems to have ended is cancelled, since SLURM may requeue it."""
        self._jobs.pop(name, None)
        self._ended.add(name)
        self.doomed.add(name)
