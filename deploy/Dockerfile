# From the project's folder: docker build -f deploy/Dockerfile -t electrical-hub .
FROM python:3.11-slim-bookworm AS build
COPY pyproject.toml README.md LICENSE /source/
COPY ems /source/ems
COPY sim /source/sim
RUN python -m venv /opt/ems && /opt/ems/bin/pip install --no-cache-dir /source

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --user-group --groups dialout --home-dir /var/lib/ems ems \
    && install -d -o ems -g ems /var/lib/ems
COPY --from=build /opt/ems /opt/ems
ENV PATH=/opt/ems/bin:$PATH XDG_STATE_HOME=/var/lib/ems OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MALLOC_ARENA_MAX=2
USER ems
VOLUME /var/lib/ems
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s CMD ["python", "-c", "import os, urllib.request as u; u.urlopen(u.Request('http://127.0.0.1:8080/healthz', headers={'Authorization': 'Bearer ' + os.environ.get('EMS_TOKEN', '')}), timeout=5)"]
ENTRYPOINT ["ems"]
CMD ["run", "/etc/ems/site.yaml"]
