#!/usr/bin/env bash
# Build the image, and run the demo head in it under Apptainer's conditions: an unknown user, a
# read-only root and dataset, no HOME, a clean environment and no network.
#
#   ENGINE       docker, podman or buildah (default: the first that works)
#   TEMPLATES    a TemplateFlow folder to bake in, for a build that cannot download one
#   BUILD_ARGS   more arguments for the build, split at spaces
set -euo pipefail
cd "$(dirname "$0")/.."
image=anatseg:test
user=54321:54321
max_bytes=1500000000

if [ -z "${ENGINE:-}" ]; then
  for ENGINE in docker podman buildah none; do
    "$ENGINE" info >/dev/null 2>&1 && break
  done
fi
[ "$ENGINE" != none ] || { echo "container-test needs docker, podman or buildah" >&2; exit 2; }

read -ra arguments <<<"${BUILD_ARGS:-}"
arguments+=(--tag "$image" --build-arg "REVISION=$(git rev-parse HEAD)")
if [ -n "${TEMPLATES:-}" ]; then
  inside=build/container-test/templates
  rm -rf "$inside"
  mkdir -p build/container-test
  cp -RL "$TEMPLATES" "$inside"
  chmod -R u+w "$inside"
  arguments+=(--build-arg "TEMPLATES=$inside")
fi

# The working folder and ~/.local hold a numpy that fails, as a host's packages might.
mkdir -p build/container-test
scratch=$(mktemp -d "$PWD/build/container-test/run.XXXXXX")
mkdir -p "$scratch/out" "$scratch/tmp/.local/lib/python3.11/site-packages"
echo 'raise SystemExit("a package of the host was imported")' |
  tee "$scratch/tmp/numpy.py" >"$scratch/tmp/.local/lib/python3.11/site-packages/numpy.py"
chmod -R a+rwX "$scratch"
host=(HOME=/nonexistent PYTHONPATH=/tmp PYTHONUSERBASE=/tmp/.local XDG_CACHE_HOME=/tmp/cache)

if [ "$ENGINE" = buildah ]; then
  buildah bud --isolation chroot "${arguments[@]}" .
  container=$(buildah from "$image")
  trap 'buildah rm "$container" >/dev/null' EXIT
  root=$(buildah mount "$container")
  bytes=$(du -sb "$root" | cut -f1)
  mapfile -t variables < <(buildah inspect --format '{{range .OCIv1.Config.Env}}{{println .}}{{end}}' "$container" | grep .)
  entry=$(buildah inspect --format '{{index .OCIv1.Config.Entrypoint 0}}' "$container")
  mkdir "$root/data" "$root/out"
  # buildah cannot make a root read-only or cut off the network, so namespaces do. Needs root.
  # shellcheck disable=SC2016
  unshare --mount --net --fork bash -ec '
    root=$1 scratch=$2 user=$3; shift 3
    mount --bind -o ro "$root" "$root"
    mount --bind -o ro demo "$root/data"
    mount --bind "$scratch/out" "$root/out"
    mount --bind "$scratch/tmp" "$root/tmp"
    mount --rbind /dev "$root/dev"
    mount --rbind /proc "$root/proc"
    mount --rbind /sys "$root/sys"
    exec chroot --userspec "$user" "$root" /usr/bin/env -i "$@"
  ' - "$root" "$scratch" "$user" "${variables[@]}" "${host[@]}" "$entry" /data /out participant --surfaces
else
  "$ENGINE" build "${arguments[@]}" .
  bytes=$("$ENGINE" run --rm --entrypoint du "$image" -sbx / | cut -f1)
  "$ENGINE" run --rm --user "$user" --read-only --network none "${host[@]/#/--env=}" \
    -v "$PWD/demo:/data:ro" -v "$scratch/out:/out" -v "$scratch/tmp:/tmp" \
    "$image" /data /out participant --surfaces
fi

python3 container/check_demo.py "$scratch/out"
# Had it compiled its loops, it would have kept them here.
test ! -e "$scratch/tmp/cache/anatseg"
echo "The image has $((bytes / 1000000)) MB unpacked."
[[ ${BUILD_ARGS:-} == *VARIANT=cuda* ]] || test "$bytes" -lt "$max_bytes"
echo "container-test passed with $ENGINE: $scratch/out/sub-colin.html"
