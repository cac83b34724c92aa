FROM python:3.13-slim AS build
COPY . /src
RUN python -m venv /opt/ridgestream && /opt/ridgestream/bin/pip install --no-cache-dir /src

FROM python:3.13-slim
RUN useradd --uid 10001 --no-create-home ridgestream && install -d -o ridgestream /data
COPY --from=build /opt/ridgestream /opt/ridgestream
ENV PATH=/opt/ridgestream/bin:$PATH \
    RIDGESTREAM_HOST=0.0.0.0 \
    RIDGESTREAM_PORT=8000 \
    RIDGESTREAM_DATA_DIR=/data
USER 10001
# Holds the models, unless RIDGESTREAM_REDIS_URL is set.
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=8s --start-period=30s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['RIDGESTREAM_PORT'])); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
CMD ["ridgestream", "serve"]
