# From the project's root:  docker build --file deploy/Dockerfile --tag pierra .
FROM python:3.12-slim

WORKDIR /opt/pierra
COPY pyproject.toml README.md LICENSE ./
COPY pierra_dist pierra_dist
COPY workers workers
ENV NUMBA_CACHE_DIR=/tmp/numba
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[plot,s3]" && rm -r pierra_dist

# A volume mounted at /jobs takes this owner when it is first made.
RUN useradd --uid 1000 --create-home pierra && install -d -o pierra -g pierra /jobs
USER 1000:1000
WORKDIR /home/pierra
# This compiles the search for routes into the image. A container on another kind of processor compiles it again.
RUN pierra solve --grid 14 --seed 1 --omega 3 >/dev/null
CMD ["pierra", "--help"]
