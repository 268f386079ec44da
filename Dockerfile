FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY service service
COPY calibration calibration
RUN python -m venv /opt/uwbtrack && /opt/uwbtrack/bin/pip install --no-cache-dir ".[cluster,mqtt,serial,xlsx]"

FROM python:3.12-slim
COPY --from=build /opt/uwbtrack /opt/uwbtrack
RUN useradd --uid 10001 --create-home uwbtrack && install -d -o uwbtrack /data /var/cache/uwbtrack
ENV PATH=/opt/uwbtrack/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/uwbtrack \
    UWBTRACK_HOST=0.0.0.0 \
    UWBTRACK_DB=sqlite:////data/uwbtrack.db
USER 10001
WORKDIR /data
VOLUME ["/data", "/var/cache/uwbtrack"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=180s \
    CMD ["python", "-c", "import http.client as h, os; p = os.environ.get('UWBTRACK_PORT', ''); c = h.HTTPConnection('127.0.0.1', int(p) if p.isdigit() else 8000); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["uwbtrack"]
CMD ["serve"]
