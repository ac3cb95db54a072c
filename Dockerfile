FROM python:3.11.13-slim-bookworm AS base

FROM base AS build
RUN pip install --no-cache-dir uv==0.13.15
WORKDIR /source
COPY pyproject.toml requirements.lock README.md LICENSE ./
COPY connectors connectors
COPY twin twin
COPY replay replay
COPY plant_twin plant_twin
RUN uv venv /opt/plant-twin \
    && uv pip install --python /opt/plant-twin --no-cache --compile-bytecode --constraint requirements.lock .

FROM base
RUN groupadd --gid 10001 plant-twin \
    && useradd --uid 10001 --gid 10001 --no-log-init --home-dir /var/lib/plant-twin --shell /usr/sbin/nologin plant-twin \
    && install --directory --owner 10001 --group 10001 --mode 700 /var/lib/plant-twin
COPY --from=build /opt/plant-twin /opt/plant-twin
COPY --chmod=644 deploy/healthcheck.py /opt/plant-twin/
# The compiled plant model goes into the volume too, so that only the first start waits for it.
ENV PATH=/opt/plant-twin/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    TWIN_DATA=/var/lib/plant-twin/data \
    XDG_CACHE_HOME=/var/lib/plant-twin/cache
USER 10001:10001
WORKDIR /etc/plant-twin
VOLUME /var/lib/plant-twin
EXPOSE 8050
HEALTHCHECK --interval=30s --timeout=15s --start-period=5m CMD ["python", "/opt/plant-twin/healthcheck.py", "8050"]
ENTRYPOINT ["twin"]
CMD ["run", "plant.toml", "--host", "0.0.0.0"]
