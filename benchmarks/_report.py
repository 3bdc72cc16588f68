"""What every benchmark shares: its tables, fair timing and the data sets."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]

_PAUSE = 0.15  # seconds, for the threads that BLAS leaves spinning after the job before


class MissingData(FileNotFoundError):
    """A benchmark needs the public data sets."""


@dataclass(frozen=True)
class Table:
    """Measured figures. Floats get at most three decimals; format a cell as text for others."""

    title: str
    method: str  # on what data, and how
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    plot: tuple[str, str] | None = None  # columns of time and quality, with numbers in them

    def markdown(self) -> str:
        def line(cells: Sequence[object]) -> str:
            shown = (_digits(c) if isinstance(c, float | np.floating) else str(c) for c in cells)
            return f"| {' | '.join(shown)} |"

        lines = map(line, [self.columns, ["---"] * len(self.columns), *self.rows])
        return "\n".join([f"## {self.title}", "", self.method, "", *lines, ""])


def _digits(value: float | np.floating) -> str:
    decimals = 0 if value >= 100 else 2 if value >= 0.1 else 3
    return f"{value:.{decimals}f}"


def best_times(*jobs: Callable[[], object], rounds: int = 5) -> list[float]:
    """Return each job's least time in seconds. Jobs take turns, after one round to warm up."""
    seconds: list[list[float]] = [[] for _ in jobs]
    for _ in range(rounds + 1):
        for job, taken in zip(jobs, seconds, strict=True):
            time.sleep(_PAUSE)
            began = time.perf_counter()
            job()
            taken.append(time.perf_counter() - began)
    return [min(taken[1:]) for taken in seconds]


def data_folder() -> Path:
    """Return the folder of the public data sets."""
    folder = Path(os.environ.get("SBP_VISION_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "middlebury").is_dir():
        raise MissingData(f"no data sets in {folder}; set SBP_VISION_DATA (see data/README.md)")
    return folder
