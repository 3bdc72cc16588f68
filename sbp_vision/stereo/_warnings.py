"""The warning of the stereo package."""


class StereoWarning(UserWarning):
    """The views look swapped, blank or not rectified, or the disparity range looks too short."""
