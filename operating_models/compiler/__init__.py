"""What compiled code is made with: numba's decorators, a cache on disk, and SIMD lanes."""
