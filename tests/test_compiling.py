import os
import subprocess
import sys

KERNEL = """
import numpy as np
from demo import limits
from demo.helpers import TABLE, scaled
from nrisac.compiling import compiled

@compiled()
def kernel(x):
    return scaled(x) + limits.OFFSET + TABLE[1]

print(kernel(1), sum(kernel.stats.cache_hits.values()))
"""
HELPERS = """
import numpy as np
from numba import njit
from demo.limits import FACTOR

TABLE = np.array([0, 1000])

@njit(inline="always")
def scaled(x):
    return FACTOR * x
"""


def test_a_cached_kernel_follows_what_it_takes_from_other_files(tmp_path):
    (package := tmp_path / "demo").mkdir()
    sources = {"kernel": KERNEL, "helpers": HELPERS, "limits": "FACTOR, OFFSET = 2, 10\n"}
    for name, text in sources.items():
        (package / f"{name}.py").write_text(text)

    def value_and_hits(name="limits", old="", new=""):
        (file := package / f"{name}.py").write_text(file.read_text().replace(old, new))
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", "import demo.kernel"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    assert value_and_hits() == "1012 0"
    assert value_and_hits("limits", "\n", "  # a remark\n") == "1012 1"
    assert value_and_hits("limits", "2,", "3,") == "1013 0"
    assert value_and_hits("limits", "10", "20") == "1023 0"
    assert value_and_hits("helpers", "1000", "2000") == "2023 0"
    assert value_and_hits("helpers", "* x", "* -x") == "2017 0"
