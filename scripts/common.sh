# Shared by the scripts: installs what is missing, and builds. Source it; do not run it.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
cd "$root"
build="${FREEMESSAGE_BUILD:-$root/build}"
python="$build/venv/bin/python"

# Each entry is a Debian package.
build_packages=(g++ cmake ninja-build libcli11-dev libfmt-dev libtomlplusplus-dev nlohmann-json3-dev libxxhash-dev
  libeigen3-dev zlib1g-dev libminizip-dev libexpat1-dev)
test_packages=(libgtest-dev libgmock-dev python3-dev python3-venv make)
lint_packages=(clang-format clang-tidy libomp-dev)

# Installs the packages that are missing on Debian and Ubuntu. Elsewhere it checks for the tools, and
# CMake fetches the libraries that it does not find.
need() {
  local missing=() package
  if ! command -v apt-get >/dev/null; then
    for package in c++ cmake ninja git; do command -v "$package" >/dev/null || missing+=("$package"); done
    ((${#missing[@]} == 0)) && return
    echo "Please install: ${missing[*]} (a C++20 compiler, and CMake 3.22 or later)" >&2
    exit 1
  fi
  for package in "$@"; do
    dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
  done
  ((${#missing[@]} == 0)) && return
  echo "Installing: ${missing[*]}" >&2
  local as_root=()
  ((EUID == 0)) || as_root=(sudo)
  "${as_root[@]}" apt-get update -qq
  # Older releases lack some of the header libraries, which CMake then fetches with git.
  local available=(git ca-certificates)
  for package in "${missing[@]}"; do
    if apt-cache show "$package" >/dev/null 2>&1; then available+=("$package"); else echo "No package $package here" >&2; fi
  done
  "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${available[@]}" >&2
}

# A virtual environment in the build directory, with the given requirement files.
python_environment() {
  local file
  [[ -x "$python" ]] || python3 -m venv "$build/venv"
  for file in "$@"; do "$python" -m pip install --quiet --requirement "$file"; done
}

configure() {
  local generator=()
  [[ -f "$build/CMakeCache.txt" ]] || generator=(-G Ninja)
  cmake -S "$root" -B "$build" "${generator[@]}" --log-level=WARNING "$@" >&2
}

# A job for each core, but no more than one for each 1.5 GB of memory.
compile() {
  local jobs=$(($(getconf _PHYS_PAGES) * $(getconf PAGESIZE) / 1500000000 + 1))
  cmake --build "$build" --parallel $((jobs < $(nproc) ? jobs : $(nproc))) "$@" >&2
}

build_everything() {
  configure -DFREEMESSAGE_PORTABLE=ON -DFREEMESSAGE_TESTS=ON -DFREEMESSAGE_BENCH=ON -DFREEMESSAGE_PYTHON=ON \
    -DPython_EXECUTABLE="$python" "$@"
  compile
}

run_tests() {
  ctest --test-dir "$build" --output-on-failure --no-tests=error --parallel "$(nproc)" &&
    "$python" -m pytest --numprocesses auto --maxprocesses 8 --dist loadgroup
}
