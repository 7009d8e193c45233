"""A fit imports and compiles in one thread while it samples in another."""

import subprocess
import sys

LIMIT_WHILE_IMPORTING = """
import importlib, sys, threading
import numpy, threadpoolctl

sys.setswitchinterval(1e-5)
importing = threading.Thread(target=importlib.import_module, args=["scipy.optimize"])
importing.start()
while importing.is_alive():
    with threadpoolctl.threadpool_limits(1):
        pass
"""


def test_limiting_blas_threads_does_not_deadlock_with_an_import():
    subprocess.run([sys.executable, "-c", LIMIT_WHILE_IMPORTING], check=True, timeout=120)
