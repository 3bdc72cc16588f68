"""What stereo and optical flow share: an image in the form in which it is matched."""
