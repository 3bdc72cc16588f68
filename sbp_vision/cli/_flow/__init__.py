"""The ``flow`` command."""
