"""The ``denoise`` command."""
