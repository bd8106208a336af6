"""Keeping as many jobs alive as the work can use, with few calls to SLURM."""

from collections.abc import Callable

from starmec.campaign.profile import SlurmProfile, sbatch_options
from starmec.engine.clusters.slurm import codes
from starmec.engine.clusters.slurm.commands import Slurm, SlurmError
from starmec.engine.clusters.slurm.failures import LONGEST_PAUSE_S
from starmec.engine.clusters.slurm.job_table import SILENT, JobTable, SchedulerView
from starmec.errors import InputError, StarmecError

# The pause between rounds doubles while nothing changes. A round makes one call, or two in trouble.
_EAGER_S, _STEADY_S = 2.0, 32.0
_TROUBLED_S, _LONGEST_TROUBLED_S = 12.0, 64.0
_SUBMISSIONS_PER_ROUND = 20


class JobManager:
    """Submits, replaces and releases jobs. `view` tells what the scheduler knows of them at the moment."""

    def __init__(
        self,
        profile: SlurmProfile,
        script: str,
        slurm: Slurm,
        table: JobTable,
        view: Callable[[], SchedulerView],
    ) -> None:
        self._script, self._slurm, self._table, self._view = script, slurm, table, view
        # --exclude on the command line replaces the script's.
        self._never = sbatch_options(profile.directives).get("exclude", "").split()
        self._asks_for_memory = profile.memory_bytes is not None
        self._last_round, self._pause_s = -_STEADY_S, _EAGER_S
        self._settled: tuple[int, int] = 0, 0
        self._trouble = ""
        self._was_accepted = self._is_unsure = False
        self.has_submitted = False

    def step(self, now: float) -> str:
        """Call often. Returns the state in words, or raises if no job will ever work."""
        table, view = self._table, self._view()
        table.read_view(view, now)
        has_work = len(table.to_cancel) > self._settled[0] or view.wanted - len(table) > self._settled[1]
        if now - self._last_round >= (_EAGER_S if has_work else self._pause_s):
            self._round(now)
        parts = [table.summary(), self._trouble]
        if excluded := table.failures.excluded(now):
            parts.append(f"excluded: {','.join(excluded)}")
        return "; ".join(filter(None, parts))

    def _round(self, now: float) -> None:
        table, pause_s = self._table, self._pause_s
        try:
            has_moved = self._look(now)
            self._cancel()
            has_moved |= self._submit(now)
        except SlurmError as error:
            self._trouble = f"SLURM will be asked again: {str(error).splitlines()[-1]}"
            self._pause_s = min(max(2 * pause_s, _TROUBLED_S), _LONGEST_TROUBLED_S)
        else:
            self._trouble, self._pause_s = "", _EAGER_S if has_moved else min(2 * pause_s, _STEADY_S)
        self._last_round = now
        self._settled = len(table.to_cancel), max(self._view().wanted - len(table), 0)

    def _look(self, now: float) -> bool:
        if not self._table.has_waiting and not self._is_unsure:
            return False
        entries = self._slurm.jobs()
        if self._is_unsure:  # an sbatch that failed may yet have gone through
            for name, entry in entries.items():
                if entry.state not in codes.DIED | codes.WITHDRAWN or entry.state == "REQUEUED":
                    self._table.add(name, now)
        self._is_unsure = False
        return self._table.read_queue(entries, self._view().joined, now)

    def _cancel(self) -> None:
        try:
            if self._table.to_cancel:
                self._slurm.cancel(sorted(self._table.to_cancel))
        except SlurmError as error:
            if codes.PASSING.search(str(error)):  # otherwise the job was gone already
                raise
        self._table.to_cancel.clear()

    def _submit(self, now: float) -> bool:
        table, view = self._table, self._view()
        has_worked = any(view.faults.get(job, SILENT) == SILENT for job in view.joined)
        if table.refusal and view.present:  # the site may relent before the working jobs end
            table.warnings.append(table.refusal)
            table.refusal = ""
            table.failures.resume_at = now + LONGEST_PAUSE_S
        conclusion = table.failures.conclusion(has_worked)
        if (table.refusal or conclusion) and not any(job in view.productive for job in view.present):
            # The run goes on while a job may yet show otherwise, but with no further job until one does.
            if table:
                return False
            if table.refusal:
                raise _ending(has_worked, table.refusal)
            raise StarmecError(conclusion)
        if now < table.failures.resume_at:
            return False
        count = min(view.wanted - len(table), _SUBMISSIONS_PER_ROUND)
        excluded = table.failures.excluded(now)
        try:
            for _ in range(count):
                self.has_submitted = True
                table.add(self._slurm.submit(self._script, self._never + excluded if excluded else []), now)
                self._was_accepted = True
        except SlurmError as error:
            self._take_refusal(error, bool(excluded), has_worked)
        return count > 0

    def _take_refusal(self, error: SlurmError, has_excluded: bool, has_worked: bool) -> None:
        """Raise `error` if it is worth waiting out, or the end of the run if it is not."""
        text = str(error)
        if not codes.PASSING.search(text):
            if has_excluded:
                self._table.failures.readmit_nodes()
                return
            if not self._table and (codes.FINAL.search(text) or not self._was_accepted):
                if self._asks_for_memory and "mem" in text.lower():
                    text += '\nTo leave out --mem, write memory = "none" in the profile.'
                raise _ending(has_worked, f"SLURM rejected the job: {text}") from error
        self._is_unsure = True
        raise error


def _ending(has_worked: bool, message: str) -> StarmecError:
    return StarmecError(message) if has_worked else InputError(message)
