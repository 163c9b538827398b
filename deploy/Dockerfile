# From the repository's root:
#   docker build -f deploy/Dockerfile -t manypeaks .
#   docker build -f deploy/Dockerfile -t manypeaks-filter --target filter .

FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY LICENSE README.md pyproject.toml ./
COPY cli cli
COPY client client
COPY engine engine
COPY integrations integrations
COPY protos protos
COPY service service
# The environment gets no pip of its own, which makes it smaller.
RUN python -m venv --without-pip /opt/manypeaks \
    && pip --python /opt/manypeaks/bin/python install --no-cache-dir .

FROM python:3.11-slim-bookworm AS runtime
COPY --from=build /opt/manypeaks /opt/manypeaks
ENV PATH=/opt/manypeaks/bin:$PATH
RUN useradd --uid 10001 --user-group --create-home manypeaks
WORKDIR /home/manypeaks
ENTRYPOINT ["manypeaks"]

# A worker for the filter example. For your own simulator, change these two steps.
FROM runtime AS filter
# Debian drops a package's old versions, so a pin would soon break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ngspice \
    && rm -rf /var/lib/apt/lists/*
COPY examples/filter /studies
USER 10001:10001
CMD ["work", "/studies/ladder.toml"]

FROM runtime AS server
USER 10001:10001
EXPOSE 50051
# It exits unless it is given tokens or a CA for client certificates.
CMD ["serve", "--listen", "0.0.0.0:50051"]
