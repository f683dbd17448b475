#!/bin/sh
# What the Dockerfile and Apptainer's definition file both do, in a Debian image with python3-venv
# and binutils, from the root of the source.
#
#   install.sh dependencies cpu|cuda TORCH_INDEX
#   install.sh anatseg
#
# TORCH_INDEX `auto` is PyTorch's own index for the CPU build, and pip's settings for CUDA's.
# `pip`, or nothing, leaves both to pip's settings.
set -eu
prefix=/opt/anatseg
export PATH="$prefix/bin:$PATH" PIP_NO_CACHE_DIR=1

# Only the parts of niworkflows and nilearn that anatseg never imports need these, and only
# torch.compile needs triton.
unused="contourpy cycler fonttools imageio joblib kiwisolver lazy-loader matplotlib
  nitransforms scikit-image scikit-learn seaborn svgutils tifffile transforms3d triton"

dependencies() {
  variant=$1 index=$2
  case "$variant:$index" in
    cpu:auto) index=https://download.pytorch.org/whl/cpu ;;
    cuda:auto | cpu:pip | cuda:pip) index= ;;
    cpu:* | cuda:*) ;;
    *) echo "VARIANT is cpu or cuda" >&2; exit 2 ;;
  esac
  python3 -m venv "$prefix"
  if [ -n "$index" ]; then
    pip install --no-compile --no-deps --index-url "$index" "$(grep '^torch==' requirements.lock)"
  fi
  pip install --no-compile --requirement requirements.lock
  # shellcheck disable=SC2086
  pip uninstall --quiet --yes $unused

  cd "$prefix"/lib/python3*/site-packages
  rm -rf torch/include torch/test nvidia/*/include
  find torch/bin -type f ! -name torch_shm_manager -delete
  find . -type d -name tests -prune -exec rm -rf {} +
  if [ "$variant" = cpu ]; then
    strip --strip-unneeded torch/lib/libtorch_cpu.so torch/lib/libtorch_python.so
  elif ! python -c 'import sys, torch; sys.exit(not torch.version.cuda)'; then
    echo "VARIANT is cuda, but this index gave a PyTorch without CUDA" >&2
    exit 2
  fi
}

anatseg() {
  pip install --no-compile --no-deps .
  pip uninstall --quiet --yes pip
  # Python's -I keeps out the host's ~/.local and PYTHONPATH, which Apptainer passes in.
  sed -i '1s/$/ -I/' "$prefix"/bin/anatseg*
  # The image is read-only, so what a run imports is compiled now, and nothing else.
  env -u PYTHONDONTWRITEBYTECODE python -I -c '
import importlib, pkgutil, bidsapp
for module in pkgutil.walk_packages(bidsapp.__path__, "bidsapp."):
    importlib.import_module(module.name)'
  # For any CPU of this kind. The image sets the same variable, by which the loops are found.
  NUMBA_CPU_NAME=generic python -I -m bidsapp.surfaces.precompile
  TEMPLATEFLOW_HOME=/opt/templateflow anatseg-fetch
  chmod -R a+rX /opt/templateflow "$prefix"
}

case "${1:-}" in
  dependencies) dependencies "$2" "${3:-}" ;;
  anatseg) anatseg ;;
  *) echo "usage: install.sh dependencies cpu|cuda TORCH_INDEX, or install.sh anatseg" >&2; exit 2 ;;
esac
