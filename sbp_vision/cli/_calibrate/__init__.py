"""``sbp-vision calibrate``."""
