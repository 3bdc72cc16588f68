"""Bayer mosaics: the noise is stabilised, and the colour model sees a demosaiced image."""
