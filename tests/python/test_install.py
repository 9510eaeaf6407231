"""What a user gets away from the checkout: the installed library, and the Python package."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest
from harness import BUILD, EXAMPLES, PAPER, ROOT, SHORT, Program, assert_same_bits


def call(*command, **more):
    process = subprocess.run(list(map(str, command)), capture_output=True, text=True, **more)
    assert process.returncode == 0, process.stdout[-3000:] + process.stderr[-3000:]
    return process.stdout


@pytest.fixture(scope="module")
def consumer(tmp_path_factory):
    """A project built against an installation that has been moved since it was made."""
    scratch = tmp_path_factory.mktemp("install")
    call("cmake", "--install", BUILD, "--prefix", scratch / "first")
    (scratch / "first").rename(scratch / "prefix")
    shutil.copytree(ROOT / "tests/consumer", scratch / "consumer")
    shutil.copytree(EXAMPLES / "own-cost", scratch / "consumer", dirs_exist_ok=True)
    options = [f"-DCMAKE_PREFIX_PATH={scratch / 'prefix'}", "-DCMAKE_EXPORT_COMPILE_COMMANDS=ON"]
    if (device := BUILD / "tests/device/libcuda.so.1").exists():
        options.append(f"-DTEST_DEVICE={shutil.copy(device, scratch)}")
    call("cmake", "-S", scratch / "consumer", "-B", scratch / "build", *options)
    call("cmake", "--build", scratch / "build", "--parallel", "2")
    assert str(ROOT) not in (scratch / "build/compile_commands.json").read_text()
    return scratch


@pytest.mark.xdist_group("consumer")
def test_the_installed_program_and_library_run_a_users_cost(consumer):
    program = Program(consumer / "prefix/bin/freemessage", consumer)
    keys = ["run.steps=20", "run.replicates=3", "score.samples=8", "trace.points=0"]
    sets = [word for key in keys for word in ("--set", key)]
    cache = consumer / "cache"
    output = program.run(consumer / "consumer/study.toml", *sets, env={"FREEMESSAGE_CACHE": cache})
    assert str(ROOT) not in next(cache.glob("*.d")).read_text()

    no_compiler = {"env": {"FREEMESSAGE_CXX": "none"}, "cwd": consumer / "consumer"}
    assert call(consumer / "build/on_cpu", "cpu", *keys, **no_compiler) == output.csv.decode()


@pytest.mark.xdist_group("consumer")
def test_a_cost_compiled_by_nvcc_gives_the_cpus_bits(consumer):
    if not (consumer / "build/on_gpu").exists():
        pytest.skip("built without CUDA")
    keys = ["run.steps=20", "run.replicates=3", "score.samples=8", "trace.points=0"]
    methods = (f"solver.method={name}" for name in ("adaptive", "message", "auto"))
    for more in ("run.precision=f32", *methods):
        gpu, cpu = (
            call(consumer / "build" / program, backend, *keys, more, cwd=consumer / "consumer")
            for program, backend in [("on_gpu", "cuda"), ("on_cpu", "cpu")]
        )
        assert gpu == cpu


USE = """
import json, sys, freemessage as fm, pandas as pd
frame = pd.DataFrame({"a": [1.0, 2, 4], "y": [3.0, 6, 12]})
ridge = {"problem": {"cost": "ridge", "target": "y"}, "solver.method": "adaptive"}
source = '''struct Cost { double operator()(const auto& x, auto& noise) const {
  return fm::abs(x[0] - noise.normal(2, 1)); } };'''
print(json.dumps([fm.__file__, fm.run(fm.demo()).summary["configurations"][1]["xavg"]["mean"][6],
                  fm.run(ridge, data=frame).xavg.mean(), fm.minimize(source, [0]).x[0]]))
"""


def outside_of_the_build(directory):
    env = {
        key: value
        for key, value in os.environ.items()
        if key not in ("PYTHONPATH", "CUDA_HOME", "CUDA_PATH")
    }
    return {"cwd": directory, "env": {**env, "FREEMESSAGE_CACHE": str(directory / "cache")}}


def new_environment(directory):
    call(sys.executable, "-m", "venv", directory / "venv")
    return [directory / "venv/bin" / name for name in ("pip", "python", "freemessage")]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    if not os.environ.get("FREEMESSAGE_TEST_PIP"):
        pytest.skip("set FREEMESSAGE_TEST_PIP=1")
    directory = tmp_path_factory.mktemp("wheel")
    call(
        new_environment(directory)[0],
        "wheel",
        "--no-deps",
        f"git+{ROOT.as_uri()}",
        **outside_of_the_build(directory),
    )
    return next(directory.glob("*.whl"))


@pytest.mark.xdist_group("wheel")
@pytest.mark.parametrize("major", [12, 13])
def test_each_extra_compiles_kernels_that_give_the_cpus_bits(wheel, ptx, major):
    pip, _, path = new_environment(ptx.directory)
    call(pip, "install", f"{wheel}[cuda{major}]", **outside_of_the_build(ptx.directory))
    env = {
        "LD_LIBRARY_PATH": BUILD / "tests/device",
        "FM_PTX_DRIVER": 1000 * major,
        "PYTHONPATH": "",
        "CUDA_HOME": "",
        "CUDA_PATH": "",
    }
    program = Program(path, ptx.directory)
    assert re.search(rf"NVRTC {major}\.\d+ in {ptx.directory}", program("devices", env=env).stdout)
    for keys in (PAPER, {"problem.cost": "paper-ridge", "solver.method": "auto"}):
        assert_same_bits(program, {**keys, **SHORT}, env=env)
    # The stand-in can run only the library that was built for Thrust's host back end.
    (library,) = ptx.directory.glob("venv/lib/*/*/freemessage/libfreemessage_thrust.so")
    assert f"for CUDA, in {library}" in program("devices", env=env).stdout
    shutil.copy(BUILD / "tests" / library.name, library)
    assert program("selftest", env=env).stdout.endswith("all checks passed\n")


@pytest.mark.xdist_group("wheel")
def test_a_wheel_built_from_git_works_in_a_new_environment(wheel, tmp_path):
    outside = outside_of_the_build(tmp_path)
    pip, python, program = new_environment(tmp_path)
    call(pip, "install", wheel, "auditwheel", **outside)
    verdict = " ".join(call(python, "-m", "auditwheel", "show", wheel, **outside).split())
    assert 'consistent with the following platform tag: "manylinux' in verdict
    needed = call("ldd", program, *(tmp_path / "venv").glob("lib/*/*/freemessage/*.so"))
    assert not any(name in needed for name in ("libfmt", "libgomp", "libminizip", "libcud"))
    assert ("libfreemessage_thrust.so" in needed) == (BUILD / "libfreemessage_thrust.so").exists()
    call(python, "-c", "import freemessage", **outside)  # pandas and Matplotlib are optional
    call(pip, "install", f"{wheel}[tables,plots]", **outside)
    guide = re.findall(r"^```python\n(.*?)^```", (ROOT / "docs/guide.md").read_text(), re.M | re.S)
    call(python, "-W", "error::UserWarning", "-c", "\n".join(guide), **outside)
    location, *answers = json.loads(call(python, "-c", USE, **outside))
    assert location.startswith(str(tmp_path))
    assert answers == pytest.approx([0.8027, 3, 2], abs=0.05)
    assert "sgd" in call(program, "demo", "--set", "run.steps=100", **outside)


@pytest.mark.parametrize(("wish", "code"), [("AUTO", 0), ("ON", 1)])
def test_a_build_without_nvcc_says_what_it_leaves_out(tmp_path, wish, code):
    options = ["-DFREEMESSAGE_NVCC=", f"-DFREEMESSAGE_THRUST={wish}", "-DFREEMESSAGE_TESTS=OFF"]
    options += ["-DFREEMESSAGE_MPI=OFF", "-DCMAKE_DISABLE_FIND_PACKAGE_CUDAToolkit=ON"]
    command = ["cmake", "-S", ROOT, "-B", tmp_path, *options]
    process = subprocess.run(command, capture_output=True, text=True)
    assert process.returncode == code
    assert "no nvcc was found" in process.stderr
    assert ("the Thrust library is left out" in process.stderr) == (wish == "AUTO")


def test_a_library_that_cannot_be_fetched_is_named_with_its_remedy(tmp_path):
    """With no system's headers in sight, and a git that always fails."""
    (tmp_path / "git").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "git").chmod(0o755)
    hidden = [f"-DCMAKE_FIND_ROOT_PATH={tmp_path}", "-DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY"]
    process = subprocess.run(
        ["cmake", "-S", ROOT, "-B", tmp_path / "build", *hidden],
        env={**os.environ, "PATH": f"{tmp_path}:{os.environ['PATH']}"},
        capture_output=True,
        text=True,
    )
    assert process.stderr.count("CMake Error") == 1
    (packages,) = re.findall(r"run: sudo apt install (.*)", process.stderr)
    assert packages in (ROOT / "README.md").read_text()
