# From the top of the repository: docker build -f deploy/Dockerfile -t samplewise:0.1.0 .
ARG BASE=debian:12-slim

FROM ${BASE} AS python
# Debian's archive keeps only a package's latest revision, so a pinned one would stop installing.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/*


FROM python AS build
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates python3-pip \
    && rm -rf /var/lib/apt/lists/*
WORKDIR /src
# The dependencies get a layer of their own, which a change to the code leaves in the cache.
COPY constraints.txt pyproject.toml ./
RUN python3 -c 'import tomllib; \
project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
extras = [each for name, listed in project["optional-dependencies"].items() if name not in ("all", "dev") for each in listed]; \
print("setuptools", *project["dependencies"], *extras, sep="\n")' > requirements.txt \
    && python3 -m venv --without-pip /opt/samplewise \
    && pip --python /opt/samplewise install --no-cache-dir --only-binary :all: \
        --constraint constraints.txt --requirement requirements.txt
COPY README.md ./
COPY kernels kernels
COPY protocols protocols
COPY service service
RUN pip --python /opt/samplewise install --no-cache-dir --no-build-isolation --no-deps . \
    && pip --python /opt/samplewise check


FROM python
RUN groupadd --gid 10001 samplewise \
    && useradd --no-log-init --uid 10001 --gid 10001 --home-dir /var/lib/samplewise samplewise \
    && install --directory --owner 10001 --group 10001 /var/lib/samplewise
COPY --from=build /opt/samplewise /opt/samplewise
COPY --chmod=644 deploy/healthcheck.py /opt/samplewise/healthcheck.py
# No kernel is compiled here. A node compiles for the processor that runs it, and keeps the result on the volume.
ENV PATH=/opt/samplewise/bin:/usr/local/bin:/usr/bin:/bin \
    HOME=/var/lib/samplewise \
    SAMPLEWISE_CACHE=/var/lib/samplewise/cache \
    SAMPLEWISE_HEALTH=0.0.0.0:9100
USER 10001:10001
WORKDIR /var/lib/samplewise
VOLUME /var/lib/samplewise
HEALTHCHECK --interval=10s --timeout=5s --start-period=300s --retries=3 \
    CMD ["python3", "-I", "-S", "/opt/samplewise/healthcheck.py"]
ENTRYPOINT ["samplewise"]
CMD ["--help"]
