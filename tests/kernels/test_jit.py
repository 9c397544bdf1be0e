"""No old machine code after an upgrade, and no Ctrl-C lost while compiling, in processes with one tiny kernel."""

import compileall
import os
import pathlib
import shutil
import subprocess
import sys

import pytest

import fastpa

KERNEL = """
from fastpa._kernels.jit import kernel
from fastpa._kernels.release import NUMBER

@kernel
def release():
    return NUMBER
"""
CALL = "from fastpa._kernels.probe import release; print(release())"
DISK_IS_FULL = """
from numba.core.caching import IndexDataCacheFile
def fail(*_): raise OSError("no space left")
IndexDataCacheFile._save_data = fail
"""
FROZEN = "import sys; sys.frozen = True\n"


def python(code, folder=None, **environment):
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"} | environment
    return subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)


def install(folder, number, *, sources=True):
    """Only a module that the kernel imports differs between the releases."""
    package, source = folder / "fastpa", pathlib.Path(fastpa.__file__).parent
    shutil.rmtree(package, ignore_errors=True)
    for name in (
        "__init__.py",
        "_kernels/__init__.py",
        "_kernels/jit.py",
        "_kernels/folding.py",
        *source.glob("_util/*.py"),
    ):
        file = package / (source / name).relative_to(source)
        file.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(source / name, file)
    (package / "_kernels" / "probe.py").write_text(KERNEL)
    (package / "_kernels" / "release.py").write_text(f"NUMBER = {number}")
    if not sources:
        compileall.compile_dir(package, legacy=True, quiet=1)
        for file in package.rglob("*.py"):
            file.unlink()


def test_a_failed_write_does_not_revive_the_old_code(tmp_path):
    cache = tmp_path / "cache"
    install(tmp_path, 1)
    assert python(CALL, tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout == "1\n"
    install(tmp_path, 2)
    assert python(DISK_IS_FULL + CALL, tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout == "2\n"
    assert python(CALL, tmp_path, NUMBA_CACHE_DIR=str(cache)).stdout == "2\n"
    assert sorted(file.suffix for file in cache.rglob("*.nb?")) == [".nbc", ".nbi"]


@pytest.mark.skipif(sys.platform != "linux", reason="only there does the environment move the user's cache folder")
def test_a_frozen_application_runs_its_own_code(tmp_path):
    for number in 1, 2:
        install(tmp_path, number, sources=False)
        assert python(FROZEN + CALL, tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache")).stdout == f"{number}\n"
        assert list((tmp_path / "cache").rglob("*.nbc"))


def test_ctrl_c_survives_a_compile(tmp_path):
    """The signal comes while a finalizer runs, as the compiler's often do, and Python drops what is raised there."""
    code = """
import signal
from numba.core import event

class Garbage:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

class Interrupt(event.Listener):
    def on_start(self, _): Garbage()
    def on_end(self, _): pass

event.register("numba:compile", Interrupt())
"""
    install(tmp_path, 1)
    ended = python(code + CALL, tmp_path)
    assert (ended.stdout, ended.stderr.splitlines()[-1]) == ("", "KeyboardInterrupt")


def test_without_the_compiler_closed_forms_work_and_kernels_say_why_not():
    code = "import fastpa as fp; print(fp.exact.erlang_c(0.5, servers=1)); fp.solve([0, 1], [2, 2])"
    ended = python(code, NUMBA_DISABLE_JIT="1")
    assert float(ended.stdout) == pytest.approx(0.5)
    assert "NUMBA_DISABLE_JIT turns the compiler off" in ended.stderr
