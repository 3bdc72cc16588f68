"""Images, stacks, video, disparity maps, calibrations, scenes, point clouds and models, as files.

Readers go by a file's content and writers by its extension. Every file is written whole or not
at all. A file that cannot be used raises `OSError` or `ValueError` with its name and the cause.
"""

from .._cameras import Calibration, Camera, Rig
from ._datasets import find_scenes
from ._depth import write_depth
from ._disparity import read_disparity, read_mask, write_disparity
from ._files import discard_partials, writing
from ._flow import read_flow, write_flow
from ._images.dispatch import FileKind, identify
from ._images.images import read_image, write_image
from ._images.metadata import Metadata
from ._images.planes import Stack
from ._images.stacks import companion_files, read_stack, write_stack
from ._images.videos import Video, read_video, write_video
from ._outputs import check_output
from ._pairs import holds_pair, read_pair, read_view
from ._recordings import Recording, find_recording
from ._reports import write_csv, write_figure, write_points
from ._rigs.rigs import read_calibration, read_rig, write_rig
from ._scenes import Scene, SceneFiles, find_scene, read_scene
from ._uai import read_uai

__all__ = [
    "Calibration",
    "Camera",
    "FileKind",
    "Metadata",
    "Recording",
    "Rig",
    "Scene",
    "SceneFiles",
    "Stack",
    "Video",
    "check_output",
    "companion_files",
    "discard_partials",
    "find_recording",
    "find_scene",
    "find_scenes",
    "holds_pair",
    "identify",
    "read_calibration",
    "read_disparity",
    "read_flow",
    "read_image",
    "read_mask",
    "read_pair",
    "read_rig",
    "read_scene",
    "read_stack",
    "read_uai",
    "read_video",
    "read_view",
    "write_csv",
    "write_depth",
    "write_disparity",
    "write_figure",
    "write_flow",
    "write_image",
    "write_points",
    "write_rig",
    "write_stack",
    "write_video",
    "writing",
]
