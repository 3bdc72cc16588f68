"""Support for every layer: compilation, SIMD vectors, threads, memory and progress."""
