"""Keeping as many jobs alive as the work can use."""

import math
import re
import time
from collections import Counter
from collections.abc import Collection
from contextlib import suppress

from starmec.campaign.profile import SlurmProfile
from starmec.engine.clusters.slurm import commands
from starmec.engine.clusters.slurm.commands import Listing, SlurmError
from starmec.engine.clusters.slurm.script import JobFiles
from starmec.errors import InputError, StarmecError

# Reasons for which a pending job will never start.
_HOPELESS = re.compile(
    r"Partition(Time|Node)Limit|PartitionConfig|BadConstraints|Invalid(Account|QOS)|"
    r"Max\w*PerJob|launch.failed",
    re.IGNORECASE,
)
_PASSING = re.compile(r"unable to contact|timed out|temporarily|try again|connection", re.IGNORECASE)
# Stack frames and Dask's chatter would push the cause out of a log's last lines.
_NOISE = re.compile(r"^(\s|$|Traceback \(|The above exception|During handling)| - INFO - ")
_ENDED_FROM_OUTSIDE = re.compile(r"CANCELLED AT (?!.*TIME LIMIT)")
# Before any job has worked, a failure is the profile's. After that it is more likely one bad node.
_EARLY_FAILURES, _EARLY_PATIENCE_S = 3, 20.0
_LATE_FAILURES = 20
_LONGEST_PAUSE_S = 300.0
_SUBMISSIONS_PER_TICK = 20


class JobKeeper:
    """Submits, replaces and releases jobs, and tells jobs that wait from jobs that cannot work."""

    def __init__(self, profile: SlurmProfile, files: JobFiles, script: str) -> None:
        self._profile, self._files, self._script = profile, files, script
        self._jobs: dict[str, Listing] = {}
        self._running_since: dict[str, float] = {}
        self._failed_starts = 0
        self._paused_until = 0.0
        self._ever_joined: set[str] = set()
        self._trouble = ""
        self.has_submitted = False

    def tick(self, demand: int, joined: Collection[str], busy: Collection[str]) -> str:
        """Match the jobs to `demand` batches. `joined` jobs have had a worker; `busy` ones have tasks now."""
        try:
            listed = commands.jobs_named(self._files.name)
        except SlurmError:
            return "SLURM does not answer; carrying on"
        if set(joined) - self._ever_joined:
            self._ever_joined, self._failed_starts, self._trouble = set(joined), 0, ""
        for job in list(self._jobs):
            self._follow(job, listed.get(job))
        # A job that SLURM requeues comes back, and an sbatch that timed out may have gone through.
        for job in listed.keys() - self._jobs.keys():
            if listed[job].state == "PENDING":
                self._jobs[job] = listed[job]
        wanted = min(self._profile.jobs, math.ceil(demand / self._profile.cores))
        if wanted < len(self._jobs):
            self._release(len(self._jobs) - wanted, busy)
        elif time.monotonic() >= self._paused_until:
            self._submit(min(wanted - len(self._jobs), _SUBMISSIONS_PER_TICK))
        return self._state()

    def _follow(self, job: str, listing: Listing | None) -> None:
        if listing is None or listing.state == "COMPLETING":
            del self._jobs[job]
            ran_s = time.monotonic() - self._running_since.pop(job, time.monotonic())
            if job not in self._ever_joined and not commands.was_cancelled(job):
                self._died_at_start(job, ran_s)
            return
        self._jobs[job] = listing
        if listing.state == "RUNNING":
            self._running_since.setdefault(job, time.monotonic())
        elif listing.state == "PENDING" and _HOPELESS.search(listing.reason):
            if not self._ever_joined:
                raise InputError(f"SLURM will never start job {job}: {listing.reason}")
            self._cancel([job])
            self._died_at_start(job, 0)

    def _died_at_start(self, job: str, ran_s: float) -> None:
        log = self._files.log(job)
        try:
            lines = [line for line in log.read_text(errors="replace").splitlines() if not _NOISE.search(line)]
            tail = "\n".join(list(dict.fromkeys(lines))[-15:]) or "(the log has no message)"
        except OSError:
            tail = "(no log: perhaps the nodes cannot write to that folder)"
        if _ENDED_FROM_OUTSIDE.search(tail):
            return
        self._failed_starts += 1
        if self._ever_joined:
            self._pause(f"job {job} died at start")
            is_hopeless = self._failed_starts >= _LATE_FAILURES and not self._ever_joined & self._jobs.keys()
        else:
            # Jobs that fail slowly count for more, so that the verdict still comes within a minute.
            self._failed_starts += int(ran_s / _EARLY_PATIENCE_S * _EARLY_FAILURES)
            is_hopeless = self._failed_starts >= _EARLY_FAILURES
        if is_hopeless:
            raise StarmecError(f"SLURM jobs die before their workers join. The end of {log}:\n{tail}")

    def _submit(self, count: int) -> None:
        for _ in range(count):
            self.has_submitted = True
            try:
                self._jobs[commands.submit(self._script)] = Listing("PENDING", "None")
            except SlurmError as error:
                # With jobs in hand, a refusal is usually a limit on their number.
                if not self._jobs and not (self._ever_joined and _PASSING.search(str(error))):
                    kind = StarmecError if self._ever_joined else InputError
                    raise kind(f"SLURM rejected the job: {error}") from error
                self._pause(f"sbatch: {str(error).splitlines()[-1]}")
                return

    def _pause(self, trouble: str) -> None:
        self._trouble = trouble
        self._paused_until = time.monotonic() + min(
            10 * 1.5 ** min(self._failed_starts, 20), _LONGEST_PAUSE_S
        )

    def _release(self, count: int, busy: Collection[str]) -> None:
        idle = sorted((job for job in self._jobs if job not in busy), key=self._running_since.__contains__)
        self._cancel(idle[:count])

    def _cancel(self, jobs: list[str]) -> None:
        if jobs:
            with suppress(SlurmError):
                commands.cancel(*jobs)
                self._jobs = {job: listing for job, listing in self._jobs.items() if job not in jobs}

    def _state(self) -> str:
        counts: Counter[str] = Counter()
        for job, (state, reason) in self._jobs.items():
            if state == "PENDING":
                counts["queueing" if reason == "None" else f"queueing ({reason})"] += 1
            else:
                counts[state.lower() if job in self._ever_joined or state != "RUNNING" else "starting"] += 1
        parts = [f"{count} {what}" for what, count in sorted(counts.items())] or ["none"]
        return f"jobs: {', '.join(parts)}" + (f"; {self._trouble}" if self._trouble else "")
