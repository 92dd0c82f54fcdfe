#!/usr/bin/env bash
# Builds everything and runs the tests. Arguments go to CTest, as in: tools/test.sh -R Defender
# With -L LABEL it installs and builds only what those tests need. The labels are the folders of
# tests/, and "current" for tests/e2e/current.
# R2B2_UNITY=ON compiles each target as one file: a clean build is quicker, and a rebuild slower.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/scripts/setup.sh"

label=""
words=("$@")
for i in "${!words[@]}"; do
  [[ ${words[i]} != -L ]] || label=${words[i + 1]:-}
done

cd "$root"
case $label in
  data | models | r2b2 | attack | defense | tools | fuzz)
    build "${label}_tests"
    ;;
  *)
    install_packages "${build_packages[@]}" curl
    python_environment "$root/build/venv" "$root/tests/requirements.txt"
    if [[ $label != current ]]; then
      install_packages chromium chromium-driver
      "$root/tools/scripts/serving_peers.sh"
    fi
    # The tests labeled "current" use the newest PyTorch. It installs during the build.
    { [[ $label == e2e ]] || current_pytorch --requirement tests/e2e/current/requirements.txt; } &
    newest=$!
    cmake --preset release --log-level=WARNING -DR2B2_BUILD_PYTHON=ON \
      -DCMAKE_UNITY_BUILD="${R2B2_UNITY:-OFF}" -DCMAKE_UNITY_BUILD_BATCH_SIZE=0 \
      -DPython_EXECUTABLE="$root/build/venv/bin/python" >&2
    case $label in
      e2e | current) build commands_under_test ;;
      *) build all ;;
    esac
    wait "$newest"
    ;;
esac
ctest --preset release --parallel "$(nproc)" "$@"
