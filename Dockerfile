# One image for the agent, the operator and the command line. BASE_IMAGE needs Python 3.11 or later, and pip.
ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS dependencies
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore
# With a read-only root, Python would compile each module at every start. pip compiles what it installs, but the
# official images ship the standard library as source alone.
RUN python -m compileall -q -x '/(site-packages|tests?)/' "$(python -c 'import sysconfig; print(sysconfig.get_path("stdlib"))')"
# A layer of their own, so that a change to the source does not install them again.
COPY requirements.lock /tmp/
RUN pip install --no-deps --requirement /tmp/requirements.lock && rm /tmp/requirements.lock

FROM dependencies
COPY . /usr/src/evenload
RUN pip install --no-deps /usr/src/evenload && pip check && rm -r /usr/src/evenload
# numpy would start a thread for each core of the node, for matrix products that evenload never takes.
ENV OPENBLAS_NUM_THREADS=1 PYTHONUNBUFFERED=1
USER 65532:65532
CMD ["evenload", "--help"]
