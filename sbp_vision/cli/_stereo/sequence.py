"""The job of ``stereo`` for a sequence, in which reading, matching and writing overlap."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING

from ...io import Recording
from ...runtime import task
from .. import _console
from .._batch.jobs import Report, Resources
from .outputs import PairOutputs
from .settings import RectifiedPair, StereoSettings
from .steps import Cameras, match, with_range

if TYPE_CHECKING:
    from ...stereo import StereoResult

_HOPELESS = 3  # if so many frames fail before one works, the rest would too


@dataclass
class Frame:
    """One pair on its way from the reader to the writer."""

    index: int
    pair: RectifiedPair | None = None
    result: "StereoResult | None" = None
    matched: float = 0.0
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    def attempt(self, step: Callable[["Frame"], None]) -> "Frame":
        try:
            with _console.warnings_to(self.warnings.append):
                if not self.error:
                    step(self)
        except Exception as error:
            self.error = _console.describe(error)
        return self


@dataclass(frozen=True)
class SequenceJob:
    """Some frames of a recording, by their index. Its first frame sets the rectification."""

    source: Path
    recording: Recording
    settings: StereoSettings
    files: dict[int, PairOutputs]
    skip_existing: bool
    is_remote: bool

    def inputs(self) -> list[Path]:
        return [*self.recording.files, *self.settings.rig_files] if 0 in self.files else []

    def outputs(self) -> list[Path]:
        return [path for files in self.files.values() for path in files.paths()]

    def recall(self) -> Report:
        return Report()

    def run(self, resources: Resources) -> Report:
        pending = [n for n, files in self.files.items() if not self._is_done(files)]
        shares: list[float] = []
        failures, heard = 0, Counter[str]()
        with task("Frames", len(pending)) as advance:
            for frame in self._frames(pending, resources):
                name = self.recording.names[frame.index]
                for message in dict.fromkeys(frame.warnings):
                    # A doubt about the cameras comes with every frame, in other figures.
                    heard[kind := re.sub(r"-?[\d.]+", "…", message)] += 1
                    if heard[kind] == 1:
                        self._warn(f"frame {name}: {message}")
                if frame.error:
                    failures += 1
                    if not shares and failures == min(_HOPELESS, len(pending)):
                        raise ValueError(frame.error)
                    self._warn(f"frame {name} failed: {frame.error}")
                else:
                    shares.append(frame.matched)
                advance()
        for kind, count in heard.items():
            if count > 1:
                self._warn(f"{count} of {len(pending)} frames had that warning: {kind[:50]}…")
        if failures:
            raise ValueError(f"{failures} of {len(pending)} frames failed")
        folder, skipped = self.files[pending[0]].disparity.parent, len(self.files) - len(pending)
        counts = f"{len(pending)} frames" + (f" ({skipped} skipped)" if skipped else "")
        return Report(f"{self.source} -> {folder}  {counts}, {fmean(shares):.0%} matched")

    def _frames(self, indices: Sequence[int], resources: Resources) -> Iterator[Frame]:
        """Yield each frame once it is written, or has failed."""
        first = self.files[indices[0]]
        cameras = Cameras(self.settings, first, is_one_file=self.settings.side_by_side)

        def read(frame: Frame) -> None:
            frame.pair = cameras.rectify(*self.recording[frame.index])

        def solve(frame: Frame) -> None:
            assert frame.pair
            stated = cameras.max_disparity(frame.pair.left.shape[1])
            settings = with_range(self.settings, stated, first.disparity)
            frame.result = match(frame.pair, settings, resources)

        def write(frame: Frame) -> None:
            assert frame.pair
            assert frame.result
            name = self.recording.names[frame.index]
            self.files[frame.index].write(name, frame.pair, frame.result, self.settings)
            frame.matched = float(frame.result.valid.mean())

        if indices[0]:
            Frame(0).attempt(read)
        with ThreadPoolExecutor(1) as reader, ThreadPoolExecutor(1) as writer:
            coming, going = reader.submit(Frame(indices[0]).attempt, read), None
            for following in *indices[1:], None:
                frame = coming.result()
                if following is not None:
                    coming = reader.submit(Frame(following).attempt, read)
                frame.attempt(solve)
                if going:
                    yield going.result()
                going = writer.submit(frame.attempt, write)
            assert going
            yield going.result()

    def _is_done(self, files: PairOutputs) -> bool:
        return self.skip_existing and all(map(os.path.isfile, files.paths()))

    def _warn(self, message: str) -> None:
        """Here the user hears at once, and can stop a long run."""
        if self.is_remote:
            warnings.warn(message, stacklevel=1)
        else:
            _console.warn(f"{self.source}: {message}")
