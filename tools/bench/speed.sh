#!/usr/bin/env bash
# Installs the peers into environments of their own, and passes the arguments to speed.py. If
# tools/scripts/check_install.sh has built against a current LibTorch, that build is timed too.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/../scripts/setup.sh"

build r2b2
build r2b2_bench
bench_environment
current_pytorch botorch torchvision onnx onnxscript
builds=("$root/build")
[[ ! -x $root/build-current/bin/r2b2_bench ]] || builds+=("$root/build-current")
exec "$root/build/bench-venv/bin/python" "$root/tools/bench/speed.py" --builds "${builds[@]}" \
  --current-python "$current_python" "$@"
