"""The warning of the stereo package."""


class StereoWarning(UserWarning):
    """The pair or its disparity range looks wrong, or an option has no effect."""
