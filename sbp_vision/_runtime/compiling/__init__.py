"""What makes a first run short and later ones instant. It alone touches Numba's internals."""
