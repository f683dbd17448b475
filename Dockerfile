# docker build -t anatseg .                                   the CPU image
# docker build -t anatseg:cuda --build-arg VARIANT=cuda .     the CUDA image
ARG BASE=debian:bookworm-slim

# Versions of Debian's packages follow the base image, which is pinned to a release.
# hadolint ignore=DL3006
FROM ${BASE} AS python
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends binutils python3-venv \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /source

ARG VARIANT=cpu
ARG TORCH_INDEX=auto
COPY requirements.lock container/install.sh ./
RUN sh install.sh dependencies "$VARIANT" "$TORCH_INDEX"

COPY pyproject.toml setup.py README.md LICENSE NOTICE ./
COPY bidsapp bidsapp
# A TemplateFlow folder inside the build context. Only what it lacks is downloaded.
ARG TEMPLATES=container/templateflow
COPY ${TEMPLATES} /opt/templateflow
RUN sh install.sh anatseg

FROM python
COPY --from=build /opt/anatseg /opt/anatseg
COPY --from=build /opt/templateflow /opt/templateflow
ENV PATH=/opt/anatseg/bin:/usr/local/bin:/usr/bin:/bin \
    LANG=C.UTF-8 \
    NUMBA_CPU_NAME=generic \
    TEMPLATEFLOW_HOME=/opt/templateflow \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
ARG VERSION=0.9.0
ARG REVISION=unknown
LABEL org.opencontainers.image.title="anatseg" \
      org.opencontainers.image.description="Brain extraction, segmentation and normalisation of anatomical MRI" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
WORKDIR /tmp
ENTRYPOINT ["anatseg"]
CMD ["--help"]
