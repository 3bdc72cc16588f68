"""The formats of cameras and the web: pictures and animations."""
