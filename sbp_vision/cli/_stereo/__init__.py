"""The ``stereo`` command."""
