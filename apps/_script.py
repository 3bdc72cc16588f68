"""What every experiment shares: its options, its errors and its files."""

import argparse
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sbp_vision as sv


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    folder = Path("output", Path(sys.argv[0]).stem)
    parser.add_argument("-o", "--output", type=Path, default=folder, help=f"default: {folder}")
    parser.add_argument("--quick", action="store_true", help="a small setting, for a first look")
    parser.add_argument("--seed", type=int, default=0, help="of every random number")
    return parser


def run(parser: argparse.ArgumentParser, experiment: Callable[[argparse.Namespace], None]) -> None:
    """Run an experiment, and turn the faults of its input into a message and an exit code."""
    options = parser.parse_args()
    if options.seed < 0:
        parser.error("--seed must be 0 or more")
    try:
        options.output.mkdir(parents=True, exist_ok=True)
        experiment(options)
    except (OSError, ValueError, MemoryError) as error:
        sys.exit(f"error: {''.join(c if c.isprintable() else '?' for c in str(error))}")
    except KeyboardInterrupt:
        sys.exit(130)
    print(f"images and numbers are in {options.output}")


def report(path: Path, columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write a table as CSV, and print it."""
    sv.io.write_csv(path, columns, rows)
    cells = [[f"{c:.3g}" if isinstance(c, float) else str(c) for c in r] for r in (columns, *rows)]
    widths = np.max([[len(cell) for cell in row] for row in cells], 0)
    for row in cells:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def write_race(
    path: Path,
    curves: Mapping[str, tuple[np.ndarray, np.ndarray]],
    score: str,
    ylabel: str,
    logx: bool = False,
) -> None:
    """Write each solver's score against time, as a plot and as CSV."""
    rows = [
        (solver, iteration, seconds, value)
        for solver, curve in curves.items()
        for iteration, (seconds, value) in enumerate(zip(*curve, strict=True), 1)
    ]
    sv.io.write_csv(path.with_suffix(".csv"), ("solver", "iteration", "seconds", score), rows)
    sv.io.write_figure(
        path, sv.plotting.curves(curves, xlabel="time (s)", ylabel=ylabel, logx=logx)
    )
    for solver, (seconds, values) in curves.items():
        run_length = f"{len(values)} iterations, {seconds[-1]:.2f} s"
        print(f"{solver}: {ylabel} {values[-1]:.4g} after {run_length}")


def label_sizes(figure: Figure, sizes: Sequence[int]) -> None:
    """Mark a logarithmic axis of label counts at the counts that were measured."""
    figure.axes[0].set_xticks(sizes, [str(size) for size in sizes])
    figure.axes[0].set_xticks([], minor=True)
