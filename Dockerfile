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
    && apt-get install -y --no-install-recommends python3-venv \
    && rm -rf /var/lib/apt/lists/* \
    && python3 -m venv /opt/anatseg
ENV PATH=/opt/anatseg/bin:$PATH TEMPLATEFLOW_HOME=/opt/templateflow
WORKDIR /source

# The CUDA build of torch comes from PyPI. With TORCH_INDEX empty, pip's own settings decide.
ARG VARIANT=cpu
ARG TORCH_INDEX=https://download.pytorch.org/whl/cpu
COPY requirements.lock ./
RUN case "$VARIANT" in cpu | cuda) ;; *) echo "VARIANT is cpu or cuda" >&2; exit 2 ;; esac \
    && grep '^torch==' requirements.lock > torch.lock \
    && if [ "$VARIANT" = cpu ] && [ -n "$TORCH_INDEX" ]; then \
         pip install --no-cache-dir --no-deps --index-url "$TORCH_INDEX" --requirement torch.lock; \
       fi \
    && pip install --no-cache-dir --requirement requirements.lock \
    && rm -rf /opt/anatseg/lib/python3*/site-packages/torch/include \
              /opt/anatseg/lib/python3*/site-packages/torch/test

COPY pyproject.toml setup.py README.md LICENSE NOTICE ./
COPY bidsapp bidsapp
# Python's -I keeps out the host's ~/.local and PYTHONPATH, which Apptainer passes in.
RUN pip install --no-cache-dir --no-deps . \
    && sed -i '1s/$/ -I/' /opt/anatseg/bin/anatseg*

# A TemplateFlow folder inside the build context. Only what it lacks is downloaded.
ARG TEMPLATES=container/templateflow
COPY ${TEMPLATES} /opt/templateflow
RUN anatseg-fetch && chmod -R a+rX /opt/templateflow

FROM python
COPY --from=build /opt/anatseg /opt/anatseg
COPY --from=build /opt/templateflow /opt/templateflow
ENV PATH=/opt/anatseg/bin:/usr/local/bin:/usr/bin:/bin \
    LANG=C.UTF-8 \
    TEMPLATEFLOW_HOME=/opt/templateflow \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
ARG VERSION=0.3.0
ARG REVISION=unknown
LABEL org.opencontainers.image.title="anatseg" \
      org.opencontainers.image.description="Brain extraction, segmentation and normalisation of anatomical MRI" \
      org.opencontainers.image.licenses="Apache-2.0" \
      org.opencontainers.image.version="${VERSION}" \
      org.opencontainers.image.revision="${REVISION}"
WORKDIR /tmp
ENTRYPOINT ["anatseg"]
CMD ["--help"]
