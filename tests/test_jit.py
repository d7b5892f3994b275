"""How kernels are compiled and cached."""

import shutil
import subprocess
import sys
from pathlib import Path

import skpolicy
from skpolicy._jit import kernel


def test_a_kernel_with_nowhere_to_be_cached_still_compiles():
    double = eval("lambda x: 2 * x")  # It has no file, so numba finds no folder for its cache.
    assert kernel(double)(21) == 42


def test_a_cached_kernel_follows_a_change_in_another_file(tmp_path):
    (package := tmp_path / "skpolicy").mkdir()
    shutil.copy(Path(skpolicy.__file__).with_name("_jit.py"), package)
    (package / "__init__.py").touch()
    (package / "caller.py").write_text(
        "from skpolicy._jit import kernel\nfrom skpolicy.callee import ANSWER\n"
        "@kernel\ndef ask():\n    return ANSWER\n"
    )
    program = "from skpolicy.caller import ask; print(ask(), len(ask.stats.cache_hits))"

    def run(answer):
        (package / "callee.py").write_text(f"ANSWER = {answer}\n")
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)

    assert [run(answer).split() for answer in (1, 1, 22)] == [["1", "0"], ["1", "1"], ["22", "0"]]
