# From the project's root:  docker build --file deploy/Dockerfile --tag pierra .
FROM python:3.12-slim

WORKDIR /opt/pierra
COPY pyproject.toml README.md LICENSE ./
COPY pierra_dist pierra_dist
COPY workers workers
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[plot,s3]" && rm -r pierra_dist
# The code is compiled for this kind of processor. On another kind, a worker compiles it again as it starts.
RUN pierra compile

# A volume mounted at /jobs takes this owner when it is first made.
RUN useradd --uid 1000 --create-home pierra && install -d -o pierra -g pierra /jobs
USER 1000:1000
WORKDIR /home/pierra
CMD ["pierra", "--help"]
