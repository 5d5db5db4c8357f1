FROM python:3.12-slim AS build
WORKDIR /src
RUN python -m venv /opt/dynastruct
COPY pyproject.toml constraints.txt README.md ./
COPY core core
COPY app app
COPY client client
# "[cluster]" adds Ray.
ARG EXTRAS=""
RUN /opt/dynastruct/bin/pip install --no-cache-dir --constraint constraints.txt ".$EXTRAS"

FROM python:3.12-slim
# Any user id may write the data folder and read the kernels.
RUN useradd --system --uid 10001 dynastruct \
    && install -d -o dynastruct -m 1777 /data \
    && install -d -o dynastruct -m 755 /var/cache/dynastruct
COPY --from=build /opt/dynastruct /opt/dynastruct
ENV PATH=/opt/dynastruct/bin:$PATH \
    DYNASTRUCT_CACHE_DIR=/var/cache/dynastruct \
    DYNASTRUCT_DATA_DIR=/data \
    DYNASTRUCT_HOST=0.0.0.0 \
    DYNASTRUCT_LOG_FORMAT=json \
    DYNASTRUCT_PORT=7450
USER 10001
RUN dynastruct compile --portable
VOLUME /data
EXPOSE 7450
# The start period is for loading large instances.
HEALTHCHECK --interval=15s --timeout=5s --start-period=600s CMD ["python", "-m", "dynastruct_app.probe"]
ENTRYPOINT ["dynastruct"]
CMD ["serve"]
