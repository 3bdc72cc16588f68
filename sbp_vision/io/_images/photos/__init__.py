"""The formats of cameras and the web: images and animations."""
