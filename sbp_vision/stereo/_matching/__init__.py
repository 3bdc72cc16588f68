"""The cost volume, the MRF built on it, and the disparities read from its beliefs."""
