# From the top of a checkout:  docker build --file cluster/Dockerfile --tag hpcfwi .
# torch's wheels bring their own CUDA libraries, so one image serves CPU and GPU nodes.
FROM python:3.11-slim-bookworm

# Ray's autoscaler copies files with rsync, and KubeRay's health probes may call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY hpcfwi /source/hpcfwi
RUN pip install --no-cache-dir --constraint /source/constraints.txt /source boto3 cryptography \
    && rm -rf /source

# Without this file Ray asks cloud metadata services what it runs on, even with statistics off.
RUN echo '{}' > /root/ray_bootstrap_config.yaml

# Ray refuses to start until it is given a token.
ENV RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0 NVIDIA_DRIVER_CAPABILITIES=compute,utility
CMD ["hpcfwi", "--help"]
