"""Finding a rig from images of a chessboard."""
