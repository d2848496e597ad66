# One image for the worker and both servers, so that clients and servers have the same versions.
FROM python:3.11-slim-bookworm

# LightGBM needs OpenMP.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*

ARG EXTRAS=postgres,s3,sftp,dask
COPY . /opt/paxcast
RUN pip install --no-cache-dir --constraint /opt/paxcast/constraints.txt "/opt/paxcast[${EXTRAS}]" \
    && useradd --create-home --uid 1000 paxcast \
    && install --directory --owner paxcast /workspace /artifacts /home/paxcast/.cache

USER 1000
WORKDIR /workspace
ENV PAXCAST_HOME=/workspace NUMBA_CACHE_DIR=/home/paxcast/.cache/numba PYTHONUNBUFFERED=1
CMD ["paxcast", "serve"]
