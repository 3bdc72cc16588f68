"""From the arguments of ``flow`` to a job for each pair of consecutive frames."""

import os
import re
from itertools import pairwise
from pathlib import Path

import typer

from ...io import identify
from .. import _console
from .._paths import Planner, beside, listing
from .job import FlowJob, FrameSource, video_frames

_USAGE = "give two or more frames in order, or one folder of frames, or one video"
_OWN_OUTPUT = re.compile(r"_flow(_preview|_confidence)?$")


def plan(
    paths: list[Path],
    output: str | None,
    confidence: str | None,
    preview: bool | None,
    solver: str | None,
    seed: int,
) -> tuple[list[FlowJob], set[Path]]:
    """Return the jobs, and the folders to make for them."""
    pairs = list(pairwise(_frames(paths)))
    if not pairs:
        raise typer.BadParameter(f"{paths[0]} holds fewer than two frames; {_USAGE}")
    if len(paths) == 1 and output is None:
        whole = Path(os.path.abspath(paths[0])) if paths[0].name in ("", "..") else paths[0]
        name = whole.name if os.path.isdir(whole) else whole.stem
        output = str(whole.with_name(f"{name}_flow")) + os.sep
    planner = Planner([first.path for first, _ in pairs], batch=len(paths) != 2)
    flows = planner.place(
        output, [first.path.with_name(f"{first.stem}_flow.flo") for first, _ in pairs]
    )
    confidences = planner.place_extra(confidence, flows, "_confidence.pfm")
    jobs = []
    for number, (frames, flow, sure) in enumerate(zip(pairs, flows, confidences, strict=True)):
        is_drawn = number == 0 if preview is None else preview
        drawing = beside(flow, "_preview.png") if is_drawn else None
        jobs.append(FlowJob(*frames, flow, drawing, sure, solver, seed))
    return jobs, planner.folders


def _frames(paths: list[Path]) -> list[FrameSource]:
    if len(paths) > 1:
        if any(os.path.isdir(path) or _is_video(path) for path in paths):
            raise typer.BadParameter(_USAGE)
        return [FrameSource(path) for path in paths]
    if not os.path.isdir(paths[0]):
        return [FrameSource(paths[0], number) for number in range(len(video_frames(paths[0])))]
    files = [p for p in listing(paths[0]) if p.is_file() and not _OWN_OUTPUT.search(p.stem)]
    stills = [path for path in files if identify(path) and not _is_video(path)]
    suffixes = {path.suffix.lower() for path in stills}
    stills += [p for p in files if p.suffix.lower() in suffixes and not identify(p)]  # damaged ones
    if others := len(files) - len(stills):
        _console.note(f"{others} of the files in {paths[0]} are not images, and are left out")
    return [FrameSource(path) for path in sorted(stills, key=_in_numeric_order)]


def _is_video(path: Path) -> bool:
    kind = identify(path) if os.path.isfile(path) else None
    return bool(kind and kind.is_video)


def _in_numeric_order(path: Path) -> list[object]:
    """Return a key by which frame 9 comes before frame 10."""
    parts = re.split(r"([0-9]+)", path.name)
    return [int(part) if index % 2 else part for index, part in enumerate(parts)]
