"""OpenCV's storage files, under the names that its samples and tutorials give the matrices."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._cameras import Camera, Rig
from .documents import Tree, numbers, numbers_in
from .parts import Part, pose, rig_of_poses

_CAMERA = "(?:stereo|cam(?:era)?|calib(?:ration)?|intrinsics?|extrinsics?|param(?:eter)?s)*"
_MATRIX = "(?:mat(?:rix|rices)?|mtx|vec(?:tor)?)?"
_COEFFICIENTS = "(?:coe(?:f+(?:icient)?)?|param(?:eter)?)?s?"
_FIRST_TO_SECOND = "(?:12|1to2|lefttoright)?(?:mm)?"
_IMAGE = "(?:image|img|im|frame)?"

# Keys are compared in lower case, without punctuation and without the mark of their side.
_OF_THE_RIG = {
    "rotation": f"{_CAMERA}(?:r|rot|rotation|om){_MATRIX}{_FIRST_TO_SECOND}",
    "translation": f"{_CAMERA}(?:t|trans|translation|trns){_MATRIX}{_FIRST_TO_SECOND}",
    "error": f"{_CAMERA}(?:rms|(?:avg|mean|rms)?(?:reproj(?:ection)?)?err(?:or)?)",
}
_OF_A_CAMERA = {
    "matrix": f"{_CAMERA}(?:m|k|kk|a|cm|cam(?:era)?|intrinsics?|mat(?:rix)?|mtx){_MATRIX}",
    "distortion": f"{_CAMERA}(?:d|dc|kc|dist(?:or(?:t|[ts]ion))?{_COEFFICIENTS}){_MATRIX}",
    "fisheye distortion": "dfe",  # Stereolabs' name
    "rectification": f"{_CAMERA}(?:r|rect(?:ification)?){_MATRIX}",
    "projection": f"{_CAMERA}(?:p|proj(?:ection)?){_MATRIX}",
    "lens": f"{_CAMERA}(?:(?:distortion|dist|lens)model|(?:is|use)?fisheye(?:model)?)",
    "size": f"{_CAMERA}{_IMAGE}(?:size|resolution|shape|dim)",
    "width": f"{_CAMERA}{_IMAGE}(?:width|w)",
    "height": f"{_CAMERA}{_IMAGE}(?:height|h)",
}
_SCALARS = "lens", "width", "height", "error"
_SIDE = re.compile(r"left|right|(?<!\d)0?[012](?!\d)|[lr]$|^[lr]")
_OTHER_THINGS = re.compile("board|pattern|grid|target|roi|rectified|new|imu|rgb|depth")


def parse(document: dict[str, Tree]) -> Part | None:
    """Return whichever entries of a rig the document has, or None if it has no matrix of one."""
    found = list(_entries(document, ()))
    has_camera_0 = any(mark == "0" for _, mark, _, _ in found)
    sides = {"l": 0, "r": 1} | ({"0": 0, "1": 1} if has_camera_0 else {"1": 0, "2": 1})
    part = Part()
    for role, mark, key, node in found:
        if mark and mark not in sides:
            continue
        if role == "fisheye distortion":
            part.add("lens", sides.get(mark), key, "fisheye")
        part.add(role.removeprefix("fisheye "), sides.get(mark), key, node)
    roles = {role for role, _ in part.entries}
    return part if roles - {*_SCALARS, "size"} else None


def parse_multiview(document: dict[str, Tree], cameras: Sequence[int] | None) -> Rig | None:
    """Return two cameras of the multi-view tutorial's file, or None for any other document."""
    if not {"ks", "rs", "ts", "models"} <= document.keys():
        return None
    is_fisheye = numbers("models", document["models"]) == 1
    count, pair = len(is_fisheye), cameras or (0, 1)
    if not all(0 <= n < count for n in pair):
        raise ValueError(f"it has {count} cameras, which do not include {pair[0]} and {pair[1]}")

    def each(key: str, *lengths: int) -> np.ndarray:
        counts = [count * length for length in lengths]
        return numbers(key, document.get(key.lower()), counts).reshape(count, -1)

    matrices, turns, shifts = each("Ks", 9), each("Rs", 9, 3), each("Ts", 3)
    sizes: Tree = each("image_sizes", 2)
    # All the lenses' coefficients stand in one row.
    layouts = {int(a.sum()): a for a in (np.where(is_fisheye, 4, n) for n in (4, 5, 8, 12, 14))}
    row = numbers("distortions", document.get("distortions"), list(layouts))
    lenses = np.split(row, np.cumsum(layouts[len(row)]))
    first, second = (Camera(matrices[n], lenses[n], bool(is_fisheye[n]), sizes[n]) for n in pair)
    return rig_of_poses(first, second, (pose(turns[n], shifts[n]) for n in pair))


def encode(rig: Rig, suffix: str) -> bytes:
    """Return a file with the keys of OpenCV's stereo samples."""
    import cv2

    storage = cv2.FileStorage(suffix, cv2.FILE_STORAGE_WRITE | cv2.FILE_STORAGE_MEMORY)
    cameras = {"1": rig.first, "2": rig.second}
    is_uniform = (rig.first.size, rig.first.fisheye) == (rig.second.size, rig.second.fisheye)
    for mark, camera in ({"": rig.first} if is_uniform else cameras).items():
        storage.write(f"distortion_model{mark}", "fisheye" if camera.fisheye else "pinhole")
        for key, length in zip(("image_width", "image_height"), camera.size or (), strict=False):
            storage.write(key + mark, length)
    for mark, camera in cameras.items():
        storage.write(f"M{mark}", camera.matrix.copy())
        storage.write(f"D{mark}", camera.distortion.reshape(1, -1).copy())
    storage.write("R", rig.rotation.copy())
    storage.write("T", rig.translation.reshape(3, 1).copy())
    if rig.error is not None:
        storage.write("rms", float(rig.error))
    # Every release of OpenCV reads the old header.
    return re.sub(r"\A%YAML.*", "%YAML:1.0", storage.releaseAndGetString()).encode()


def _entries(tree: dict[str, Tree], path: tuple[str, ...]) -> Iterator[tuple[str, str, str, Tree]]:
    """Yield the role, the side's mark, the key and the value of each entry with a known name."""
    for key, node in tree.items():
        keys = (*path, key.strip())
        if _OTHER_THINGS.search(key):
            continue
        if isinstance(node, dict) and "data" not in node and set(node) != set("xyz"):
            yield from _entries(node, keys)
            continue
        is_scalar = isinstance(node, str) and len(numbers_in(node)) < 2
        names = (re.sub(r"[\W_]", "", "".join(keys[start:])) for start in range(len(keys)))
        role, mark = next((meaning for name in names for meaning in _meanings(name)), ("", ""))
        if role and is_scalar == (role in _SCALARS):
            yield role, mark, ".".join(keys).upper() if len(key) < 4 else ".".join(keys), node


def _meanings(name: str) -> Iterator[tuple[str, str]]:
    readings = [(name, "", _OF_THE_RIG), (name, "", _OF_A_CAMERA)]
    for side in reversed(list(_SIDE.finditer(name[:60]))):
        mark = side[0][-1] if side[0].isdigit() else side[0][0]
        readings.append((name[: side.start()] + name[side.end() :], mark, _OF_A_CAMERA))
    for rest, mark, patterns in readings:
        if len(rest) < 60:
            yield from ((role, mark) for role, each in patterns.items() if re.fullmatch(each, rest))
