"""Train the weights that the package ships, on the public datasets.

Training is seeded and keeps checkpoints, so a run that was stopped goes on where it was.
The weight files name the commit that trained them, so commit your changes first.
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path

from benchmarks._report import ROOT, MissingData, data_folder
from training import denoising
from training._provenance import is_clean, run_commit

PARTS = "denoising", "stereo", "flow"


def main() -> None:
    parser = argparse.ArgumentParser("python -m training", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; default: all")
    parser.add_argument(
        "--stages",
        nargs="+",
        choices=denoising.STAGES,
        help="train only these of the denoiser's networks",
    )
    parser.add_argument("--checkpoints", type=Path, default=ROOT / "output" / "training")
    parser.add_argument(
        "--allow-dirty",
        action="store_true",
        help="train from uncommitted code, for a trial; the weight files will say so",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()!r}; there are {', '.join(PARTS)}")
    if arguments.stages and arguments.parts != ["denoising"]:
        parser.error("--stages goes with the part 'denoising' alone")
    options = {"stages": tuple(arguments.stages)} if arguments.stages else {}
    if not (is_clean(run_commit()) or arguments.allow_dirty):
        sys.exit(
            f"the code is not that of a commit ({run_commit()}), so nobody could repeat this run; "
            "commit it in a git checkout, or pass --allow-dirty for a trial"
        )
    try:
        for part in arguments.parts or PARTS:
            checkpoints = arguments.checkpoints / part
            checkpoints.mkdir(parents=True, exist_ok=True)
            import_module(f"training.{part}").main(data_folder(), checkpoints, **options)
    except MissingData as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
