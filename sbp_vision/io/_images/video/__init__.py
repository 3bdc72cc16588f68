"""Video, through the FFmpeg program that imageio ships."""
