# Build from the project's root: docker build -f deploy/Dockerfile -t peerd .
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/peerd \
    && /opt/peerd/bin/pip install --no-cache-dir --quiet --constraint constraints.txt '.[postgres]' \
    && /opt/peerd/bin/pip uninstall --quiet --yes pip setuptools

FROM ${BASE_IMAGE}
COPY --from=build /opt/peerd /opt/peerd
RUN install -d -o 10001 -g 10001 /data /downloads
ENV PATH=/opt/peerd/bin:/usr/local/bin:/usr/bin:/bin PEERD_HOME=/data
# A read-only container cannot keep what it compiles, and a slim base comes without. The testbed runs with -OO.
RUN for level in 0 2; do export PYTHONOPTIMIZE=$level \
    && python -m compileall -q /opt/peerd/lib/*/site-packages/peerd \
    && python -c 'import encodings.idna, peerd.cli.run, peerd.lab.live.routes, peerd.lab.live.fork_server as f; f.preload()'; done
USER 10001:10001
EXPOSE 7400
# Asks whichever daemon, peer or mediator, has the home.
HEALTHCHECK --interval=30s --timeout=20s --start-period=5m CMD peerd status --json || peerd-mediator status --json
ENTRYPOINT ["peerd"]
CMD ["run"]
