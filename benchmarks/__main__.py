"""Measure this package beside its peers, and write the figures into docs/benchmarks.

Run nothing else meanwhile. With names, only those parts are measured and replaced.
"""

import argparse
import os
import platform
import re
import sys
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sbp_vision as sv
from benchmarks._report import ROOT, MissingData, Table
from sbp_vision._runtime.threads import resolve_workers

PARTS = {
    "denoising": "Denoising",
    "real_noise": "Real noise",
    "measurements": "Faint spots, few photons and transients",
    "mosaics": "Mosaics",
    "stacks": "Stacks",
    "video": "Video",
    "stereo": "Stereo",
    "rigs": "Rigs",
    "flow": "Optical flow",
    "segmentation": "Segmentation",
    "engine": "Inference",
    "solvers": "Least energies, huge label sets and factor graphs",
    "files": "Long stacks from files",
    "system": "Memory, start-up and cores",
    "cluster": "Clusters",
}
DOCS = ROOT / "docs"


def machine() -> str:
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    model = re.search(r"model name\s*: (.*)", text)
    simd = next((name for name in ("avx512f", "avx2") if name in text), platform.machine())
    packages = "numpy", "numba", "opencv-python-headless", "scikit-image"
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in packages)
    return (
        f"Machine: {resolve_workers(None)} cores of {model[1] if model else platform.processor()} "
        f"({simd}), {platform.system()}, Python {platform.python_version()}, {versions}."
    )


def processor_ticks() -> np.ndarray:
    """Return the time that a virtual machine's host has withheld, and all the time asked for."""
    stat = Path("/proc/stat")
    if not stat.exists():
        return np.zeros(2)
    user, nice, system, _, _, _, _, stolen = map(int, stat.read_text().split()[1:9])
    return np.array([stolen, user + nice + system + stolen])


def scatter(table: Table, time: str, quality: str) -> Figure:
    """Draw each row that has numbers in the two columns; this package's stand out."""
    figure = Figure((7.5, 4), 90, layout="constrained")
    axes = figure.add_subplot(xlabel=time, ylabel=quality, title=table.title, xscale="log")
    markers = iter("os^vDP*X<>hp")
    for row in table.rows:
        point: list[Any] = [row[list(table.columns).index(name)] for name in (time, quality)]
        if all(isinstance(value, float | np.floating) for value in point):
            is_ours = "sbp" in str(row[0]).lower()
            style = {"s": 80, "edgecolors": "black"} if is_ours else {"s": 45, "alpha": 0.8}
            axes.scatter(
                *point, marker=next(markers, "o"), label=str(row[0]).replace("`", ""), **style
            )
    axes.grid(alpha=0.3, which="both")
    figure.legend(loc="outside right upper", fontsize="small")
    return figure


def page(part: str) -> str:
    before = processor_ticks()
    tables = list(import_module(f"benchmarks.{part}").measure())
    stolen, wanted = processor_ticks() - before
    shared = f" Its host withheld {stolen / wanted:.0%} of the processor time." if stolen else ""
    blocks = [f"# {PARTS[part]}\n", machine() + shared + "\n"]
    for table in tables:
        blocks.append(table.markdown())
        if table.plot:
            name = "images/" + re.sub(
                r"\W+", "-", f"{part} {table.title}".lower(), flags=re.A
            ).strip("-")
            sv.io.write_figure(DOCS / f"{name}.png", scatter(table, *table.plot))
            blocks.append(f"![{table.plot[1]} against {table.plot[0]}](../{name}.png)\n")
    return "\n".join(blocks)


def write_page(part: str, text: str) -> None:
    partial = DOCS / "benchmarks" / f"{part}.part"
    partial.write_text(text, "utf-8")
    os.replace(partial, partial.with_suffix(".md"))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; there are {', '.join(PARTS)}")
    missing = []
    for part in parts:
        try:
            print(text := page(part), flush=True)
            write_page(part, text)
        except MissingData as error:
            missing.append(f"{part} was not measured: {error}")
    sys.exit("\n".join(missing) or None)


if __name__ == "__main__":
    main()
