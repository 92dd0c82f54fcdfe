#!/usr/bin/env bash
# Installs the real programs that the gateway is tested against: MLServer and a checker of
# Kubernetes' schema into build/serving-venv, promtool into build/promtool, and Redis, HAProxy, systemd
# and Compose from Debian.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/setup.sh"

install_packages redis-server haproxy openssl systemd docker-compose
# MLServer pins other versions of gRPC and protobuf than the tests' own client takes.
PIP_NO_COMPILE=1 python_environment "$root/build/serving-venv" "$root/tests/e2e/peers/requirements.txt"

# Unpacked and not installed, because Debian's package would start a Prometheus server.
if [[ ! -x $root/build/promtool ]] && ((R2B2_CONDA == 0)) && is_debian_12; then
  folder=$(mktemp -d)
  trap 'rm -rf "$folder"' EXIT
  cd "$folder"
  apt-get download -qq prometheus 2>/dev/null ||
    { as_root apt-get update -qq >&2 && apt-get download -qq prometheus; }
  dpkg-deb --fsys-tarfile prometheus_*.deb | tar --extract ./usr/bin/promtool
  mv usr/bin/promtool "$root/build/promtool"
fi
