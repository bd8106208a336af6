"""Keeping as many jobs alive as the work can use, with few calls to SLURM."""

from collections.abc import Callable

from starmec.campaign.profile import SlurmProfile, sbatch_options
from starmec.engine.clusters.slurm import meanings
from starmec.engine.clusters.slurm.commands import Slurm, SlurmError
from starmec.engine.clusters.slurm.ledger import SILENT, Ledger, Survey
from starmec.errors import InputError, StarmecError

# The pause between rounds doubles while nothing changes. A round makes one call, or two in trouble.
_EAGER_S, _STEADY_S = 2.0, 32.0
_TROUBLED_S, _LONGEST_TROUBLED_S = 12.0, 64.0
_SUBMISSIONS_PER_ROUND = 20


class JobKeeper:
    """Submits, replaces and releases jobs. `survey` tells what the scheduler knows of them at the moment."""

    def __init__(
        self, profile: SlurmProfile, script: str, slurm: Slurm, ledger: Ledger, survey: Callable[[], Survey]
    ) -> None:
        self._script, self._slurm, self._ledger, self._survey = script, slurm, ledger, survey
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
        ledger, survey = self._ledger, self._survey()
        ledger.read_survey(survey, now)
        has_news = len(ledger.doomed) > self._settled[0] or survey.wanted - len(ledger) > self._settled[1]
        if now - self._last_round >= (_EAGER_S if has_news else self._pause_s):
            self._round(now)
        parts = [ledger.summary(), self._trouble]
        if excluded := ledger.blame.excluded(now):
            parts.append(f"excluded: {','.join(excluded)}")
        return "; ".join(filter(None, parts))

    def _round(self, now: float) -> None:
        ledger, pause_s = self._ledger, self._pause_s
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
        self._settled = len(ledger.doomed), max(self._survey().wanted - len(ledger), 0)

    def _look(self, now: float) -> bool:
        if not self._ledger.has_waiting and not self._is_unsure:
            return False
        listings = self._slurm.jobs()
        if self._is_unsure:  # an sbatch that failed may yet have gone through
            for name, listing in listings.items():
                if listing.state not in meanings.DIED | meanings.WITHDRAWN:
                    self._ledger.add(name)
        self._is_unsure = False
        return self._ledger.read_listings(listings, self._survey().joined, now)

    def _cancel(self) -> None:
        try:
            if self._ledger.doomed:
                self._slurm.cancel(sorted(self._ledger.doomed))
        except SlurmError as error:
            if meanings.PASSING.search(str(error)):  # otherwise the job was gone already
                raise
        self._ledger.doomed.clear()

    def _submit(self, now: float) -> bool:
        ledger, survey = self._ledger, self._survey()
        has_worked = any(survey.faults.get(job, SILENT) == SILENT for job in survey.joined)
        if ledger.hopeless and survey.present:  # the site may relent before the working jobs end
            ledger.news.append(ledger.hopeless)
            ledger.hopeless = ""
            ledger.blame.wait_long(now)
        if not survey.present and (ledger.hopeless or ledger.blame.is_conclusive(has_worked)):
            # No verdict while a job may yet show otherwise, and no further job until one does.
            if ledger:
                return False
            if ledger.hopeless:
                raise _ending(has_worked, ledger.hopeless)
            raise StarmecError(f"SLURM jobs die before their workers can solve. {ledger.blame.cause}")
        if now < ledger.blame.resume_at:
            return False
        count = min(survey.wanted - len(ledger), _SUBMISSIONS_PER_ROUND)
        excluded = ledger.blame.excluded(now)
        try:
            for _ in range(count):
                self.has_submitted = True
                ledger.add(self._slurm.submit(self._script, self._never + excluded if excluded else []))
                self._was_accepted = True
        except SlurmError as error:
            self._take_refusal(error, bool(excluded), has_worked)
        return count > 0

    def _take_refusal(self, error: SlurmError, has_excluded: bool, has_worked: bool) -> None:
        """Raise `error` if it is worth waiting out, or the end of the run if it is not."""
        text = str(error)
        if not meanings.PASSING.search(text):
            if has_excluded:
                self._ledger.blame.pardon()
                return
            if not self._ledger and (meanings.FINAL.search(text) or not self._was_accepted):
                if self._asks_for_memory and "mem" in text.lower():
                    text += '\nTo leave out --mem, write memory = "none" in the profile.'
                raise _ending(has_worked, f"SLURM rejected the job: {text}") from error
        self._is_unsure = True
        raise error


def _ending(has_worked: bool, message: str) -> StarmecError:
    return StarmecError(message) if has_worked else InputError(message)
