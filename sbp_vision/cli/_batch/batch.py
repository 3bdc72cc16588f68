"""Running jobs, here or on a cluster, so that a bad one fails alone."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from ..._runtime import progress
from ..._runtime.text import printable
from .. import _console
from .._paths import check_clashes, make_folder


@dataclass(frozen=True)
class Resources:
    """What one job may use; None leaves the choice to the library."""

    workers: int | None = None
    max_memory: int | None = None


@dataclass(frozen=True)
class Report:
    """A finished job's line for the user, and its row of scores if it had truth."""

    line: str = ""
    scores: tuple[object, ...] = ()


@dataclass
class Outcome:
    """How a job ended. It is plain data, so that it can come back from another machine."""

    report: Report = Report()
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


class Job(Protocol):
    """The work for one input: a frozen dataclass of paths and settings."""

    @property
    def source(self) -> Path: ...

    def inputs(self) -> list[Path]: ...

    def outputs(self) -> list[Path]: ...

    def run(self, resources: Resources) -> Report: ...

    def recall(self) -> Report:
        """Report on the outputs of an earlier run."""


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
        done = [self.skip_existing and all(map(os.path.isfile, job.outputs())) for job in jobs]
        outcomes = {n: attempt(job, None) for n, job in enumerate(jobs) if done[n]}
        if outcomes:
            _console.note(f"skipped {len(outcomes)} of {len(jobs)}: their outputs exist")
        pending = {n: job for n, job in enumerate(jobs) if not done[n]}
        with progress.task(title, len(pending)) as advance:
            for number, outcome in self._outcomes(pending):
                outcomes[number] = outcome
                for message in outcome.warnings:
                    _console.warn(_about(jobs[number], message))
                if outcome.report.line:
                    _console.say(outcome.report.line)
                advance()
        return [outcomes[number] for number in range(len(jobs))]

    def _outcomes(self, jobs: dict[int, Job]) -> Iterable[tuple[int, Outcome]]:
        if self.scheduler is None or not jobs:
            return ((number, attempt(job, self.resources)) for number, job in jobs.items())
        from .cluster import run_on_cluster

        return run_on_cluster(self.scheduler, jobs, self.resources)


def attempt(job: Job, resources: Resources | None) -> Outcome:
    """Run a job, or without resources recall it, and catch its warnings and its error."""
    outcome = Outcome()
    try:
        with _console.warnings_to(outcome.warnings.append):
            outcome.report = job.run(resources) if resources else job.recall()
    except Exception as error:
        outcome.error = _console.describe(error)
    outcome.warnings = list(dict.fromkeys(outcome.warnings))
    return outcome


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
