#!/usr/bin/env bash
# Installs the peers into environments of their own, and passes the arguments to speed.py. If
# tools/scripts/check_install.sh has built against a current LibTorch, that build is timed too.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/../scripts/setup.sh"

install_packages "${build_packages[@]}" time
python_environment "$root/build/venv" "$root/tests/requirements.txt"
cmake -S "$root" --preset release --log-level=WARNING -DR2B2_BUILD_PYTHON=ON \
  -DPython_EXECUTABLE="$root/build/venv/bin/python" >&2
build commands_under_test
bench_environment
current_pytorch botorch torchvision onnx onnxscript timm
current_pytorch --no-deps torchattacks==3.5.1 # It would bring old versions of other packages.
builds=("$root/build")
[[ ! -x $root/build-current/bin/r2b2_bench ]] || builds+=("$root/build-current")
exec "$root/build/bench-venv/bin/python" "$root/tools/bench/speed.py" --builds "${builds[@]}" \
  --current-python "$current_python" "$@"
