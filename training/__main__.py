"""Remake the weights that the package ships, from the public data sets.

Every fit is seeded and keeps checkpoints, so a run that was stopped goes on where it was.
Delete the checkpoints to start afresh.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks._report import ROOT, MissingData, data_folder

PARTS = "denoising", "stereo"


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument("--checkpoints", type=Path, default=ROOT / "output" / "training")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; there are {', '.join(PARTS)}")
    try:
        for part in arguments.parts or PARTS:
            checkpoints = arguments.checkpoints / part
            checkpoints.mkdir(parents=True, exist_ok=True)
            import_module(f"training.{part}").main(data_folder(), checkpoints)
    except MissingData as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
