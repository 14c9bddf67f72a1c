# Any image with python3 (3.11 or later), its venv module and CA certificates will do.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /src
# pip stays in a venv of its own, so that the final one has only what runs.
RUN python3 -m venv /opt/tools && python3 -m venv --without-pip /opt/gateway
# `otel` adds OpenTelemetry.
ARG REQUIREMENTS=runtime
COPY requirements/${REQUIREMENTS}.txt pins.txt
RUN /opt/tools/bin/pip --python /opt/gateway install --only-binary :all: --requirement pins.txt
COPY pyproject.toml README.md ./
COPY adapters adapters
COPY gateway gateway
RUN /opt/tools/bin/pip --python /opt/gateway install --no-deps .

FROM ${BASE_IMAGE}
# A new named volume takes its owner from these directories.
RUN install -d -o 10001 -g 10001 -m 0700 \
    /var/lib/attachment-gateway /var/lib/attachment-gateway/uploads
COPY --from=build /opt/gateway /opt/gateway
# XDG_STATE_HOME makes that directory the default `state_dir`.
ENV PATH=/opt/gateway/bin:$PATH \
    XDG_STATE_HOME=/var/lib \
    ATTACHMENT_GATEWAY_CONFIG=/etc/attachment-gateway/gateway.toml
USER 10001:10001
EXPOSE 8080 9090
ENTRYPOINT ["attachment-gateway"]
CMD ["serve"]
