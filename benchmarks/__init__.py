"""Measurements of speed, memory and calibration. Run each as `python -m benchmarks.NAME`."""

import os

# Every figure is for one core unless it says otherwise.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false")
