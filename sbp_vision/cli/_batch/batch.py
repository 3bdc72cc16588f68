"""Running jobs, here or on a cluster, so that a bad one fails alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from ...runtime import printable, task
from .. import _console
from .._paths import check_clashes, make_folder
from .jobs import Job, Outcome, Resources, attempt, is_written


@dataclass(frozen=True)
class Batch:
    """How to run a command's jobs."""

    resources: Resources
    skip_existing: bool = False
    scheduler: str | None = None

    def run(self, title: str, jobs: Sequence[Job], folders: Iterable[Path]) -> list[Outcome]:
        """Run the jobs, print what each has to say, and return their outcomes in order."""
        inputs = [path for job in jobs for path in job.inputs()]
        check_clashes(inputs, [path for job in jobs for path in job.outputs()])
        for folder in folders:
            make_folder(folder)
        done = [self.skip_existing and all(map(is_written, job.outputs())) for job in jobs]
        outcomes = {n: attempt(job, None) for n, job in enumerate(jobs) if done[n]}
        if outcomes:
            _console.note(f"skipped {len(outcomes)} of {len(jobs)}: their outputs exist")
        pending = {n: job for n, job in enumerate(jobs) if not done[n]}
        with task(title, len(pending)) as advance:
            for number, outcome in self._outcomes(pending):
                outcomes[number] = outcome
                for message in outcome.warnings:
                    _console.warn(_about(jobs[number], message))
                if outcome.report.line:
                    _console.say(outcome.report.line)
                for line in outcome.report.details:
                    _console.say(f"  {line}")
                advance()
        return [outcomes[number] for number in range(len(jobs))]

    def _outcomes(self, jobs: dict[int, Job]) -> Iterable[tuple[int, Outcome]]:
        if self.scheduler is None or not jobs:
            return ((number, attempt(job, self.resources)) for number, job in jobs.items())
        from .cluster import run_on_cluster

        return run_on_cluster(self.scheduler, jobs, self.resources)


def conclude(jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> int:
    """Name each job that failed, and return the exit code."""
    errors = [_about(job, o.error) for job, o in zip(jobs, outcomes, strict=True) if o.error]
    for error in errors:
        _console.fail(error)
    if errors and len(jobs) > 1:
        _console.fail(f"{len(errors)} of {len(jobs)} inputs failed")
    return 1 if errors else 0


def _about(job: Job, message: str) -> str:
    return message if printable(job.source) in message else f"{job.source}: {message}"
