"""Finding a rig from pictures of a chessboard."""
