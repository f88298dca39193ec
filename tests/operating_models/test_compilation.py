"""Kernels are cached outside the install, so that it can be read-only."""

import os
import subprocess
import sys

from tests.helpers import ROOT

CODE = """
import numpy as np
from operating_models.recruitment import autocorrelated
print(autocorrelated(np.array([1.0, 0.0]), 0.5)[1])
"""


def test_kernels_are_cached_for_the_user_and_never_in_the_install(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert float(subprocess.check_output([sys.executable, "-c", CODE], env=environment)) == 0.5
    assert list(tmp_path.rglob("*.nbi"))
    for package in ("operating_models", "estimators"):
        assert not list((ROOT / package).rglob("*.nbi"))
