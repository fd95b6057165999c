# From the root of the repository:
#     docker build --file deploy/docker/cpu.Dockerfile --tag sithss:cpu .
FROM python:3.11.14-slim-bookworm

# rasterio's wheel links to the system's expat.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -r /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE deploy/docker/constraints.txt /src/
COPY sithss_dask /src/sithss_dask
COPY sithss_kernels /src/sithss_kernels
RUN pip install --no-cache-dir --constraint /src/constraints.txt "/src[all]"

# The home folder is open to every user id, since Compose and OpenShift choose their own.
RUN useradd --uid 1000 --create-home sithss \
    && chmod 1777 /home/sithss \
    && install --directory --owner sithss /data
ENV HOME=/home/sithss NUMBA_CACHE_DIR=/home/sithss/numba
USER 1000

# Compile the kernels now, or every new container would.
WORKDIR /tmp
RUN umask 000 && sithss demo && rm -r sithss-demo

WORKDIR /data
CMD ["sithss", "--help"]
