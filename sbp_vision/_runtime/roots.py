"""Square roots of vectors, for kernels."""

from .vectors import call, unary

#: Lane by lane.
sqrt = unary(lambda builder, vector, x: call(builder, "sqrt", vector, x))
