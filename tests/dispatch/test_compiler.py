import os
import subprocess
import sys

SCRIPT = """
from callee import gain
from ems.dispatch.compiler import compiled
def run(x):
    return gain(x) + 1.0
fast = compiled(run)
print(fast(2.0), sum(fast.stats.cache_hits.values()))
"""


def test_the_cache_is_used_until_a_called_function_changes(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    printed = []
    for factor in (3, 3, 5):
        (tmp_path / "callee.py").write_text(f"def gain(x):\n    return {factor} * x\n")
        printed.append(subprocess.check_output([sys.executable, tmp_path / "script.py"], env=environment, text=True))
    assert printed == ["7.0 0\n", "7.0 1\n", "11.0 0\n"]
