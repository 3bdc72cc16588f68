"""The one place where fitted networks run."""
