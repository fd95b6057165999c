#!/usr/bin/env bash
# Write constraints.txt anew, with the newest versions that install in the images. Needs uv.
set -euo pipefail
cd "$(dirname "$0")"

pins=$(echo "cupy-cuda13x[ctk]" | uv pip compile ../../pyproject.toml - --extra all --extra cuda13 \
    --python-version 3.11 --python-platform x86_64-manylinux_2_36 --no-header --no-annotate)
printf '# The versions in the images. pin.sh writes this file.\n%s\n' "$pins" >constraints.txt
