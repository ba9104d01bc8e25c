# The image of the head and the workers of a KubeRay cluster. From the top of the repository:
#   docker build --file workers/Dockerfile --tag registry.example.com/grsm-worker:0.1.0 .
# A simulator and its `files` travel with the study. Add here only what they need from the system.
FROM python:3.11-slim

# KubeRay's health probes call wget.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /source/
COPY grsm_dist /source/grsm_dist
RUN pip install --no-cache-dir "/source[cluster]" && rm -rf /source

RUN useradd --create-home --uid 1000 ray
USER 1000
WORKDIR /home/ray
