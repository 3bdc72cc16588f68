"""What a job is, and how one is run so that it fails alone."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from .. import _console


@dataclass(frozen=True)
class Resources:
    """What one job may use; None leaves the choice to the library."""

    workers: int | None = None
    max_memory: int | None = None
    #: The job runs beside the command, and its Dask arrays are computed on the cluster.
    has_cluster: bool = False


@dataclass(frozen=True)
class Report:
    """A finished job's line for the user, and its row of scores if it had ground truth."""

    line: str = ""
    scores: tuple[object, ...] = ()
    #: Further lines, to print below the first.
    details: tuple[str, ...] = ()


@dataclass
class Outcome:
    """How a job ended. It is plain data, so that it can come back from another machine."""

    report: Report = Report()
    warnings: list[str] = field(default_factory=list)
    error: str | None = None


class Job(Protocol):
    """The work for one input: a frozen dataclass of paths and settings.

    One whose ``spreads`` is true cuts itself up for a cluster, instead of going to one worker.
    """

    @property
    def source(self) -> Path: ...

    def inputs(self) -> list[Path]: ...

    def outputs(self) -> list[Path]: ...

    def run(self, resources: Resources) -> Report: ...

    def recall(self) -> Report:
        """Report on the outputs of an earlier run."""


def is_written(output: Path) -> bool:
    return os.path.isfile(output) or (output.suffix.lower() == ".zarr" and os.path.isdir(output))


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
