"""FITS: astropy for headers and tile compression; planes go straight to and from disk."""
