# The CPU image with CuPy and the CUDA 13 compiler. From the root of the repository:
#     docker build --file deploy/docker/cpu.Dockerfile --tag sithss:cpu .
#     docker build --file deploy/docker/gpu.Dockerfile --tag sithss:gpu .
FROM sithss:cpu

# The CUDA libraries come as wheels. The driver is the host's, which NVIDIA's container runtime
# mounts for a container that is given a GPU.
USER root
RUN pip install --no-cache-dir --constraint /src/constraints.txt "cupy-cuda13x[ctk]"
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
