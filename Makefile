PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST_ARGS ?=
STUBS_OUT ?= protos
GENERATOR := $(abspath $(VENV))/generator
# With UV set to the path of uv, it installs in place of pip, which is several times quicker.
install = $(if $(UV),$(UV) pip install --python $(1)/bin/python,$(1)/bin/python -m pip install) --quiet
export PATH := $(abspath $(BIN)):$(PATH)
# The tests start Python hundreds of times, and each start is slow without cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

# Three processes fill two cores, because many tests wait for servers. BLAS threads only compete.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/python -m pytest -n 3 --dist worksteal

.PHONY: demo test test-all lint stubs check-stubs check-deploy clean

demo: $(VENV)/.examples
	$(BIN)/manypeaks run examples/coating/study.toml

# The quick tests. They cover every layer, and need nothing that pip does not install.
test: $(VENV)/.test
	$(PYTEST) -m 'not slow' --only-valkey $(PYTEST_ARGS)

# Every test. One that needs an outside program, such as ngspice, skips if it is not installed.
test-all: $(VENV)/.test-all $(VENV)/.xopt
	$(PYTEST) $(PYTEST_ARGS)

lint: $(VENV)/.lint check-stubs check-deploy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	buf lint protos
	buf format --diff --exit-code protos

stubs: $(GENERATOR)/.installed
	PATH="$(GENERATOR)/bin:$$PATH" $(GENERATOR)/bin/python -m grpc_tools.protoc -I protos \
		--python_out=$(STUBS_OUT) --grpc_python_out=$(STUBS_OUT) \
		--mypy_out=quiet:$(STUBS_OUT) --mypy_grpc_out=quiet:$(STUBS_OUT) \
		manypeaks/v1/study_service.proto

check-stubs: $(GENERATOR)/.installed
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	$(MAKE) --silent stubs STUBS_OUT="$$fresh" && \
	for file in "$$fresh"/manypeaks/v1/*; do \
		cmp "$$file" "protos/manypeaks/v1/$${file##*/}" || \
			{ echo "The stubs are stale: run 'make stubs'."; exit 1; }; \
	done && echo "The stubs are current."

# Against the oldest Kubernetes that the manual names, and the newest that the validator knows.
check-deploy: $(VENV)/.lint
	$(BIN)/hadolint deploy/Dockerfile
	shellcheck .ci/* $$(find examples -name node_modules -prune -o -name '*.sh' -print) \
		deploy/make-secrets deploy/kubernetes/*/*.sh
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec deploy/compose.yaml
	@out=$$(mktemp -d) && trap 'rm -rf "$$out"' EXIT && \
	for folder in deploy/kubernetes/*; do \
		kubectl kustomize "$$folder" >"$$out/$${folder##*/}.yaml" || exit 1; \
	done && \
	for version in 1.31 1.37; do \
		$(BIN)/kubernetes-validate --strict --quiet -k $$version "$$out"/*.yaml || exit 1; \
	done && \
	echo "The manifests are valid."

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "manypeaks needs Python 3.11 or later: try 'make PYTHON=python3.12'."; exit 1; }
	$(PYTHON) -m venv $(VENV)

# One marker for each set of extras in pyproject.toml, so that each target installs only its own.
$(VENV)/.examples $(VENV)/.test $(VENV)/.test-all $(VENV)/.lint: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(call install,$(VENV)) --editable '.[$*]'
	@touch $@

# Xopt's own generators need PyTorch, which is gigabytes. The tests use only its run loop.
$(VENV)/.xopt: Makefile | $(VENV)/.test-all
	$(call install,$(VENV)) --no-deps xopt==3.2.2
	@touch $@

# Stubs load only on a grpcio and a protobuf at least as new as their generator, so this version sets
# those floors. It has an environment of its own, because it would hold protobuf back in ours.
$(GENERATOR)/.installed: Makefile | $(BIN)/pip
	$(PYTHON) -m venv $(if $(UV),--without-pip) $(GENERATOR)
	$(call install,$(GENERATOR)) grpcio-tools==1.72.1 mypy-protobuf==5.1.0
	@touch $@
