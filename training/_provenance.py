"""Weight files that say how they were made."""

import io
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np


def save_weights(path: Path, arrays: Mapping[str, np.ndarray], *, command: str, data: str) -> None:
    """Write an ``.npz`` file, whole or not at all; equal weights give equal bytes.

    The command and the data go into the archive's comment, where ``unzip -z`` shows them and
    `numpy.load` does not.
    """
    partial = path.with_suffix(".part")
    with zipfile.ZipFile(partial, "w") as archive:
        archive.comment = f"command: {command}\ndata: {data}\n".encode()
        for name, array in sorted(arrays.items()):
            stored = io.BytesIO()
            np.save(stored, array, allow_pickle=False)
            entry = zipfile.ZipInfo(f"{name}.npy")
            archive.writestr(entry, stored.getvalue(), zipfile.ZIP_DEFLATED)
    os.replace(partial, path)


def provenance(path: Path) -> dict[str, str]:
    """Return the `command` and the `data` that a weight file names."""
    with zipfile.ZipFile(path) as archive:
        lines = archive.comment.decode().splitlines()
    return {name: text for name, _, text in (line.partition(": ") for line in lines)}
