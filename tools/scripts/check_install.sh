#!/usr/bin/env bash
# Installs R2-B2 each way that it is offered, and does the main job with it outside the checkout.
# Usage: check_install.sh [deb] [find-package] [released] [slurm] [wheel] [pip-git] [fetch-content] [current] [conda]
# With no argument it checks all. `deb` installs the packages on this machine, and removes them.
# `slurm` installs Debian's Slurm. `pip-git`, `fetch-content` and `conda` take what is committed.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/setup.sh"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
models=("$root"/models/pretrained/fashion-mnist-{classifier,defender}.pt)

# Reads lines of "DEFENSE ROBUST-ACCURACY".
require_a_gain() {
  tee -a /dev/stderr | awk '{ kept[$1] = $2 } END { exit !("none" in kept && kept["r2b2"] > kept["none"] + 0.3) }'
}

# audit_with PROGRAM PREFIX: the shipped files must come from PREFIX.
audit_with() {
  "$1" evaluate --dataset fashion-mnist --attack square --defense none,r2b2 --images 20 \
    --queries 200 --json --out run | jq -r '.worst_case[] | "\(.defense) \(.robust_accuracy)"' |
    require_a_gain
  grep -q "^model: $2/share/r2b2/" run/config.yaml
  "$1" predict --model "$root/models/pretrained/fashion-mnist-classifier.onnx" run/adversarial/square/none/*.npy >/dev/null
  "$1" reproduce wrong-level --quick | grep -c held
}

build_example() {
  cp -r "$root/examples/project" .
  cmake -S project -B built -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release "$@"
  cmake --build built --parallel "$(build_jobs)" | tail -n 1
  built/audit "${models[@]}" | require_a_gain
}

audit_in_python() {
  /usr/bin/python3 -m venv clean
  clean/bin/pip install --quiet "$1"
  cp "$root/examples/in_python.py" .
  clean/bin/python in_python.py | require_a_gain
  test -s audit/report.html
  ls clean/lib/*/site-packages/r2b2/{_core.pyi,py.typed} >/dev/null
  cp "$root/models/pretrained/fashion-mnist-classifier.onnx" m.onnx
  clean/bin/r2b2 evaluate --model m.onnx --dataset fashion-mnist --attack square --defense none,r2b2 \
    --images 20 --queries 200 --json --out run |
    jq -r '.worst_case[] | "\(.defense) \(.robust_accuracy)"' | require_a_gain
  grep -q "^defender: $PWD/clean/.*/fashion-mnist-defender.kit" run/config.yaml
  # Without PyTorch: an audit with gradients, a fit, and a server with that kit.
  local subject=(--model m.onnx --dataset fashion-mnist --json)
  clean/bin/r2b2 audit "${subject[@]}" --minutes 0.1 | jq -e '.verdicts[1].attacker == "white-box"'
  clean/bin/r2b2 fit "${subject[@]}" --minutes 0.1 --out kit >/dev/null
  coproc server { exec clean/bin/r2b2 serve "${subject[@]}" --defender kit --port 0; }
  local started
  read -r started <&"${server[0]}"
  jq -n '{inputs: [{name: "input", datatype: "FP32", shape: [1, 1, 28, 28], data: [range(784) | 0]}]}' |
    curl --silent --noproxy '*' --data-binary @- "$(jq -r .url <<<"$started")/infer" >answer.json
  kill "$!"
  jq -e 'any(.outputs[]; .data | length == 10)' answer.json
}

install_build() {
  build all
  cmake --install "$root/build" --prefix "$PWD/prefix" >/dev/null
}

check_deb() {
  if dpkg-query -W r2b2 libr2b2-dev 2>/dev/null | grep -q '[0-9]$'; then
    echo "r2b2 is installed already, and this check would remove it." >&2
    return 1
  fi
  build all
  install_packages dpkg-dev file
  cpack --config "$root/build/CPackConfig.cmake" -B . >/dev/null
  trap 'as_root dpkg --purge r2b2 libr2b2-dev >/dev/null' EXIT
  as_root dpkg --install ./*.deb >/dev/null
  dpkg-query -W -f='${Depends}\n' r2b2 | grep libtorch | grep libopenblas
  audit_with /usr/bin/r2b2 /usr
  build_example
}

check_find_package() {
  install_build
  audit_with prefix/bin/r2b2 "$PWD/prefix"
  build_example -DCMAKE_PREFIX_PATH="$PWD/prefix" -DCMAKE_CXX_FLAGS=-march=native
}

check_released() {
  install_build
  cmake -S "$root/tests/install/released" -B built -G Ninja --log-level=WARNING \
    -DCMAKE_PREFIX_PATH="$PWD/prefix"
  cmake --build built --parallel "$(build_jobs)" | tail -n 1
  OMP_NUM_THREADS=1 ctest --test-dir built --output-on-failure --no-tests=error
}

check_slurm() {
  install_build
  install_packages slurmctld slurmd slurm-client munge iproute2
  as_root env PATH="$PWD/prefix/bin:$PATH:/usr/sbin" "$root/tests/install/slurm.sh"
}

check_wheel() {
  "$root/tools/scripts/build_wheel.sh" .
  audit_in_python ./r2b2-*.whl
  # All but the C and C++ runtimes and zlib come with it.
  if ldd clean/lib/*/site-packages/r2b2/_core*.so | grep -v -e "$PWD/clean" -e linux-vdso -e ld-linux |
    grep -Ev 'lib(c|m|dl|rt|pthread|resolv|z|gcc_s|stdc\+\+)\.so'; then
    return 1
  fi
}

check_conda() {
  git clone --quiet "$root" source
  R2B2_CONDA=1 R2B2_UNITY=ON source/tools/test.sh
}

check_pip_git() {
  install_packages "${build_packages[@]}" python3-venv python3-dev
  audit_in_python "git+file://$root"
}

check_fetch_content() {
  install_packages "${build_packages[@]}"
  build_example -DR2B2_GIT="file://$root" -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0
  test -z "$(find built -type f \( -name r2b2 -o -name '*_tests' \))"
}

check_current() {
  install_packages "${build_packages[@]}" curl
  python_environment "$root/build/venv" "$root/tests/requirements.txt"
  current_pytorch numpy
  local prefix
  prefix=$("$current_python" -c 'import torch; print(torch.utils.cmake_prefix_path)')
  cmake -S "$root" --preset current --log-level=WARNING -DCMAKE_PREFIX_PATH="$prefix"
  cmake --build "$root/build-current" --parallel "$(build_jobs)"
  R2B2_CURRENT_PYTHON=$current_python \
    ctest --test-dir "$root/build-current" --output-on-failure --parallel "$(nproc)"
  cmake --install "$root/build-current" --prefix "$PWD/prefix" >/dev/null
  prefix/bin/r2b2 --version | grep 'LibTorch [2-9]'
  audit_with prefix/bin/r2b2 "$PWD/prefix"
}

(($# > 0)) || set -- deb find-package released slurm wheel pip-git fetch-content current conda
install_packages jq git curl
for way in "$@"; do
  if ! declare -F "check_${way//-/_}" >/dev/null; then
    sed -n 3p "$0" >&2
    exit 2
  fi
  echo "== $way"
  mkdir "$work/$way"
  (
    cd "$work/$way"
    "check_${way//-/_}"
  )
done
echo "installed and ran: $*"
