#!/usr/bin/env bash
# Usage: sanitize.sh address|thread [CTEST ARGUMENTS]
# `address` runs all tests under AddressSanitizer and UndefinedBehaviorSanitizer. `thread` runs those
# of the defender, the server and the job runner under ThreadSanitizer.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/setup.sh"

case ${1:-} in
  address) chosen=. ;;
  thread)
    chosen='Defender|Track|Evaluation|Batches|Threads|DirectLayers|Batcher|MemoryBudget|Staggered|Shadow'
    chosen+='|test_(serve|gateway|replicas|shadow|lifecycle|request_memory|hosted_redis)'
    ;;
  *)
    sed -n 2p "$0" >&2
    exit 2
    ;;
esac

install_packages "${build_packages[@]}" curl
python_environment "$root/build/venv" "$root/tests/requirements.txt"
"$root/tools/scripts/serving_peers.sh"
cmake -S "$root" --preset "$1" --log-level=WARNING
cmake --build "$root/build-$1" --parallel "$(build_jobs)"

# A sanitizer's finding exits with 99, a status that no test expects.
export R2B2_SANITIZED=1 UBSAN_OPTIONS=exitcode=99:print_stacktrace=1
# GCC 12's leak checker misreads the thread-local storage of a plugin, and then crashes.
export ASAN_OPTIONS=exitcode=99:intercept_tls_get_addr=0
export TSAN_OPTIONS=exitcode=99:halt_on_error=1:suppressions=$root/tests/thread-sanitizer.txt
ctest --test-dir "$root/build-$1" --output-on-failure --parallel "$(nproc)" -R "$chosen" "${@:2}"
