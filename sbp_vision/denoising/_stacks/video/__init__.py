"""A video in its own planes, with a codec's noise measured from several frames."""
