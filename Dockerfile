ARG BASE=python:3.13-slim
FROM ${BASE} AS build
WORKDIR /src
COPY . .
RUN python -m venv /opt/bats \
    && /opt/bats/bin/pip install --no-cache-dir --constraint constraints.txt ".[anthropic,openai,postgres]"

FROM ${BASE}
RUN useradd --uid 10001 --create-home bats && install -d -o bats -g bats /data
COPY --from=build /opt/bats /opt/bats
ENV PATH="/opt/bats/bin:$PATH" BATS_HOME=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["bats-mcp"]
CMD ["serve", "--http", "0.0.0.0:8000"]
