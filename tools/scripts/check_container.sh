#!/usr/bin/env bash
# Usage: check_container.sh [r2b2_VERSION.deb]. Builds the image of tools/deploy/Containerfile, and
# has it classify a picture. It needs root on Debian 12, but no daemon and no registry: debootstrap
# makes the base. A package, as from cpack, takes the place of the stage that compiles.
set -euo pipefail
# shellcheck source=tools/scripts/setup.sh
source "$(dirname "$0")/setup.sh"

((EUID == 0)) || { echo "This needs root." >&2 && exit 2; }
install_packages buildah debootstrap curl python3-pil
work=$(mktemp -d)
server=""
finish() {
  [[ -z $server ]] || { kill "$server" && wait "$server"; } || true
  rm -rf --one-file-system "$work"
}
trap finish EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --root "$work/storage" --runroot "$work/run" --storage-driver vfs)

debootstrap --variant=minbase bookworm "$work/base" >/dev/null
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$work/base" /
"${buildah[@]}" commit --quiet --rm "$base" docker.io/library/debian:12 >/dev/null
"${buildah[@]}" tag docker.io/library/debian:12 docker.io/library/debian:12-slim

compiled=()
if (($# > 0)); then
  install -D --target-directory "$work/compiled/packages" "$1"
  compiled=(--build-context "build=$work/compiled")
fi
"${buildah[@]}" build --pull-never --format docker "${compiled[@]}" --tag r2b2 \
  --ignorefile "$root/tools/deploy/Containerfile.dockerignore" \
  --file "$root/tools/deploy/Containerfile" "$root" >&2

# The container shares this machine's network, so the last flags keep it on loopback.
container=$("${buildah[@]}" from --pull-never r2b2)
read -ra entry <<<"$("${buildah[@]}" inspect --format '{{range .OCIv1.Config.Entrypoint}}{{.}} {{end}}' "$container")"
"${buildah[@]}" run "$container" -- "${entry[@]}" --dataset fashion-mnist --json \
  --host 127.0.0.1 --metrics-host 127.0.0.1 --port 0 --grpc-port 0 --metrics-port 0 >"$work/started" &
server=$!
until grep -qs url "$work/started"; do
  kill -0 "$server"
  sleep 0.2
done
url=$("$system_python" -c 'import json, sys; print(json.load(sys.stdin)["url"])' <"$work/started")
"$system_python" -c 'import sys, PIL.Image; PIL.Image.new("L", (28, 28)).save(sys.argv[1])' "$work/a.png"
curl --silent --fail --noproxy '*' --data-binary "@$work/a.png" "$url/image" | grep '"label"'
