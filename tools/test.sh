#!/usr/bin/env bash
# Builds everything and runs the tests. Arguments go to CTest, as in: tools/test.sh -R Defender
set -euo pipefail
# shellcheck source=tools/setup.sh
source "$(dirname "$0")/setup.sh"

build all
install_packages curl
python_environment "$root/build/venv" "$root/tests/requirements.txt"
cd "$root"
ctest --preset release --parallel "$(nproc)" "$@"
