#!/usr/bin/env bash
# Sourced by the other scripts. Installs what the system lacks, and builds into build/. On Debian 12
# that takes its packages, and elsewhere environment.yml. R2B2_CONDA=1 or 0 chooses.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)

# Without OpenBLAS, Debian gives LibTorch the reference BLAS, which is tens of times slower.
build_packages=(
  g++ cmake ninja-build libtorch-dev libopenblas-dev libeigen3-dev libyaml-cpp-dev
  libopencv-core-dev libopencv-imgproc-dev libjpeg-dev libpng-dev libtiff-dev libwebp-dev
  libcli11-dev libfmt-dev
  nlohmann-json3-dev libnlopt-dev libhwy-dev libxxhash-dev libboost1.81-dev zlib1g-dev libssl-dev
  libcurl4-openssl-dev libarchive-dev prometheus-cpp-dev libjs-chart.js dataset-fashion-mnist
  libgtest-dev libgmock-dev librapidcheck-dev libutf8proc-dev libicu-dev ca-certificates
  libgrpc++-dev protobuf-compiler-grpc libprotobuf-dev libhiredis-dev
)

as_root() {
  if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

is_debian_12() { grep -qs '^VERSION_CODENAME=bookworm' /etc/os-release; }

if [[ -z ${R2B2_CONDA:-} ]]; then
  R2B2_CONDA=1
  if is_debian_12; then R2B2_CONDA=0; fi
  # An existing build folder keeps its choice of conda or Debian packages.
  if [[ -d $root/build/conda ]]; then R2B2_CONDA=1; elif [[ -f $root/build/build.ninja ]]; then R2B2_CONDA=0; fi
fi
system_python=/usr/bin/python3
# shellcheck source=tools/scripts/conda.sh
((R2B2_CONDA == 0)) || source "$root/tools/scripts/conda.sh"

install_packages() {
  ((R2B2_CONDA == 0)) || return 0
  if ! is_debian_12; then
    echo "This is not Debian 12. Make sure that the likes of these are installed: $*" >&2
    return
  fi
  local package missing=()
  for package in "$@"; do
    if [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null) != installed ]]; then
      missing+=("$package")
    fi
  done
  if ((${#missing[@]} > 0)); then
    echo "Installing: ${missing[*]}" >&2
    ((EUID == 0)) || echo "That needs root. With R2B2_CONDA=1 nothing does." >&2
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "${missing[@]}" >&2
  fi
}

# python_environment FOLDER REQUIREMENTS: the Python and PyTorch beside our LibTorch, with more from PyPI.
python_environment() {
  install_packages python3-venv python3-dev python3-torch python3-numpy python3-pil
  if ! cmp -s "$2" "$1/requirements.txt"; then
    "$system_python" -m venv --clear --system-site-packages "$1"
    "$1/bin/pip" install --quiet --requirement "$2" >&2
    if compgen -G "$1/lib/*/site-packages/torch" >/dev/null; then
      echo "A package in $2 brought PyPI's PyTorch, which would hide Debian's." >&2
      return 1
    fi
    cp "$2" "$1/requirements.txt"
  fi
}

# The peers of the benchmarks, on the same PyTorch as R2-B2.
bench_environment() {
  install_packages python3-torchvision
  python_environment "$root/build/bench-venv" "$root/tools/bench/requirements.txt"
}

# current_pytorch PACKAGE...: installs the packages and PyPI's newest PyTorch, with its LibTorch.
current_python=$root/build/current-venv/bin/python
current_pytorch() {
  install_packages python3-venv python3-dev
  [[ -x $current_python ]] || "$system_python" -m venv "$root/build/current-venv"
  "$current_python" -m pip install --quiet --no-compile torch "$@" >&2
}

# A file that includes LibTorch takes up to 2 GB to compile.
build_jobs() {
  if [[ -n ${CMAKE_BUILD_PARALLEL_LEVEL:-} ]]; then
    echo "$CMAKE_BUILD_PARALLEL_LEVEL"
    return
  fi
  awk -v cores="$(nproc)" '/MemTotal/ { fit = int($2 / 2000000)
    print (fit < 1 ? 1 : fit < cores ? fit : cores) }' /proc/meminfo
}

# build TARGET: all output goes to standard error, which leaves standard output to r2b2.
build() {
  install_packages "${build_packages[@]}"
  [[ -f $root/build/build.ninja ]] || (cd "$root" && cmake --preset release \
    -DCMAKE_UNITY_BUILD="${R2B2_UNITY:-OFF}" -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 >&2)
  cmake --build "$root/build" --target "$1" --parallel "$(build_jobs)" >&2
}
