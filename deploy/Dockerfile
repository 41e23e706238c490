# One image for the five services and the NATS server. Build it from the repository's root.
ARG BASE=python:3.11-slim

FROM $BASE AS build
WORKDIR /source
COPY requirements.txt ./
RUN python -m venv /opt/sps && /opt/sps/bin/pip install --no-cache-dir -r requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY libs libs
COPY services services
RUN /opt/sps/bin/pip install --no-cache-dir --no-deps .

FROM $BASE
COPY --from=build /opt/sps /opt/sps
RUN useradd --uid 10001 --create-home sps && install -d -o sps /data
USER 10001
ENV PATH=/opt/sps/bin:$PATH
# Compile the kernels now, so that a new container is ready in seconds. They are for this
# kind of processor: on another, a container compiles them again.
RUN python -c "import sps_constraints.core as c, sps_selection.compiling as s; c.warm_up(); s.warm_up()"
ENTRYPOINT ["sps"]
