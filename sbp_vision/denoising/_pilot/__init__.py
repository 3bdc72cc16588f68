"""The pilot estimate of the clean image, and the U-Nets' input features."""
