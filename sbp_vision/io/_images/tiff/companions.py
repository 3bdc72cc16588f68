"""OME-TIFF files that name other files, or themselves under a name that they no longer have."""

import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree as xml

from .ome import serialised

_SUFFIXES = ".tif", ".tiff", ".btf", ".tf8", ".tf2"


class FileSet(NamedTuple):
    #: The OME-XML of the whole set, with each file under its present name.
    document: str
    #: The files that hold its planes or its XML, without the one that was opened.
    others: list[Path]
    is_complete: bool


def other_files(path: Path) -> list[Path]:
    """Return the rest of the complete set that a file belongs to."""
    own = _description(path) if path.suffix.lower() in _SUFFIXES else None
    found = find_set(path, own) if own else None
    return found.others if found and found.is_complete else []


def find_set(path: Path, description: str) -> FileSet | None:
    """Follow a file's OME-XML to the files of its set. None if there is no XML for its planes."""
    try:
        root = xml.fromstring(description)
        own_id, others = root.get("UUID"), []
        if (pointer := root.find("{*}BinaryOnly")) is not None:
            master = _locate(path.parent, pointer.get("MetadataFile", ""), pointer.get("UUID"))
            if master is None:
                return None
            root, others = xml.fromstring(_description(master) or master.read_bytes()), [master]
    except (xml.ParseError, OSError):
        return None
    references = root.findall(".//{*}TiffData/{*}UUID")
    names = {each.text: each.get("FileName", "") for each in references}
    if own_id not in names and not others and len(names) == 1:
        own_id = next(iter(names))  # a file that stands alone, whatever it was called
    files = {i: path if i == own_id else _locate(path.parent, name, i) for i, name in names.items()}
    missing = [identity for identity, file in files.items() if file is None]
    if path not in files.values() and len(missing) == 1 and not others:
        files[missing.pop()] = path  # Micro-Manager gives a file no identifier of its own
    own_id = next((identity for identity, file in files.items() if file == path), None)
    if names and own_id is None:
        return None
    if own_id:
        root.set("UUID", own_id)
    for each in references:
        if file := files[each.text]:
            each.set("FileName", os.path.relpath(file, path.parent))
    others += [file for file in files.values() if file and file != path]
    return FileSet(serialised(root).decode(), list(dict.fromkeys(others)), not missing)


def _locate(folder: Path, name: str, identity: str | None) -> Path | None:
    """Find a file by its name, or else by the identifier in its own XML."""
    if os.path.isfile(folder / name):
        return folder / name
    return _identities(folder, folder.stat().st_mtime_ns).get(identity) if identity else None


@lru_cache(1)
def _identities(folder: Path, _modified: int) -> dict[str | None, Path]:
    found = {}
    for path in sorted(folder.iterdir()):
        if path.suffix.lower() in _SUFFIXES and (description := _description(path)):
            with suppress(xml.ParseError):
                found[xml.fromstring(description).get("UUID")] = path
    return found


def _description(path: Path) -> str | None:
    import tifffile

    if not os.path.isfile(path):  # a pipe can be read only once
        return None
    with suppress(Exception), tifffile.TiffFile(path) as tiff:  # reported when the file is read
        return tiff.ome_metadata
    return None
