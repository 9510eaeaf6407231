"""The tests run against a build: FREEMESSAGE_BUILD, or build/ in the checkout."""

import os
import signal
import sys

import pytest
from harness import BUILD, Program

os.environ.setdefault("FREEMESSAGE_CACHE", str(BUILD / "cache"))
os.environ["PYTHONPATH"] = str(BUILD / "python")
os.environ["MPLBACKEND"] = "agg"
sys.path.insert(0, str(BUILD / "python"))


@pytest.fixture(autouse=True)
def ctrl_c_works():
    """A background job starts with SIGINT ignored, and Python and its children then keep it so."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def cli(tmp_path):
    return Program(BUILD / "freemessage", tmp_path)


@pytest.fixture
def ptx(tmp_path):
    if not (BUILD / "tests/freemessage-ptx").exists():
        pytest.skip("built without CUDA")
    return Program(BUILD / "tests/freemessage-ptx", tmp_path)


@pytest.fixture(params=["ptx", "gpu"])
def device(request, cli):
    """The program on the PTX interpreter, and on a real GPU if there is one."""
    if request.param == "ptx":
        return request.getfixturevalue("ptx")
    if "cuda 0:" not in cli("devices").stdout:
        pytest.skip("no GPU")
    return cli
