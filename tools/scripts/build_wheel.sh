#!/usr/bin/env bash
# Usage: build_wheel.sh [FOLDER]. Writes a wheel that carries all its libraries, by default to dist/.
# It serves every Python from 3.10 on. $PYTHON names the one that builds it, by default Debian's.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/setup.sh"

out=$(realpath -m "${1:-$root/dist}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
install_packages "${build_packages[@]}" python3-venv python3-dev libgfortran-12-dev nettle-dev \
  pkg-config libbz2-dev liblzma-dev libzstd-dev
"${PYTHON:-$system_python}" -m venv tools
export PATH=$work/tools/bin:$PATH
pip install --quiet auditwheel patchelf wheel
# Of a static library the wheel carries only the parts that are called.
libraries=/usr/lib/$(cc -print-multiarch)
CMAKE_BUILD_PARALLEL_LEVEL=$(build_jobs) pip wheel --quiet --no-deps --wheel-dir plain \
  --config-settings cmake.define.R2B2_STATIC_OPENCV=ON \
  --config-settings cmake.define.R2B2_openblas_LIBRARY="$libraries/libopenblas.a" \
  --config-settings cmake.define.LibArchive_LIBRARY="$libraries/libarchive.a" \
  --config-settings cmake.define.CMAKE_CXX_STANDARD_LIBRARIES="-l:libgfortran.a -lnettle -lbz2 -llzma -lzstd -lz" \
  "$root"

# The wheel passes the libraries on, and with them their licenses.
wheel unpack --dest unpacked plain/*.whl >&2
package=$(echo unpacked/*/r2b2)
mkdir "$package/licenses"
{
  ldd "$package"/_core*.so | awk '$3 ~ /^\/(usr\/)?lib\// { print "*/" $1 }' | xargs dpkg-query --search
  echo libopencv-core-dev libopenblas-dev libgfortran5 libarchive-dev libjs-chart.js | tr ' ' '\n'
} | cut -d: -f1 | sort -u | while read -r name; do
  cp -L "/usr/share/doc/$name/copyright" "$package/licenses/$name.txt"
done
wheel pack --dest-dir plain unpacked/* >&2

# ICU is used only to detect text encodings, which needs none of its 31 MB of data. An empty library
# replaces that data.
icu=$(pkg-config --modversion icu-uc | cut -d. -f1)
mkdir empty
echo "const int icudt${icu}_dat[16];" |
  cc -shared -fPIC -x c - -Wl,-soname,"libicudata.so.$icu" -o "empty/libicudata.so.$icu"
LD_LIBRARY_PATH=$work/empty auditwheel repair --wheel-dir "$out" plain/*.whl 2>&1 | tail -n 1 >&2
