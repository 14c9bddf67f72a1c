PYTHON ?= python3
VENV ?= .venv

BIN = $(VENV)/bin
INSTALL = $(BIN)/python -m pip install --quiet --disable-pip-version-check
PIN = $(BIN)/uv pip compile pyproject.toml --quiet --universal --python-version 3.11 \
	--no-header --no-annotate $(PIN_ARGS)

# Many tests wait, so there are three workers for each core. The tests of a file share its servers.
WORKERS ?= $$(( 3 * $$(getconf _NPROCESSORS_ONLN) ))
PYTEST = -m pytest --numprocesses $(WORKERS) --maxprocesses 8 --dist loadfile --no-loadscope-reorder \
	--ignore tests/browser --ignore tests/clamd --ignore tests/cluster --ignore tests/image
TUS_VERSION = 4.3.1
TUS_CLIENT = $(VENV)/tus-js-client-$(TUS_VERSION).js
LOWEST = $(VENV)/lowest
LOWEST_TESTS ?= tests
MODELS = $(VENV)/kubernetes-models
IMAGE_PYTHON ?= python3.13
IMAGE_VENV = $(VENV)/image-python
IMAGE_PYTHON_TESTS ?= tests/faults/test_tls.py tests/deployment/test_network.py \
	tests/store/test_contract.py tests/access/test_tokens.py tests/cli/test_lifecycle.py \
	tests/conformance/test_upload.py tests/conformance/test_download.py tests/store/test_managed_redis.py

# Or each process that a test starts would compile the project again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help run test test-browser test-clamd test-lowest test-huge test-floods lint soak bench requirements
.PHONY: test-kubernetes test-image test-image-python

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "%-19s%s\n", $$1, $$2 }' Makefile

run: $(VENV)/runtime.installed ## Serve the sandbox on 127.0.0.1:8080
	$(BIN)/attachment-gateway sandbox --listen 127.0.0.1:8080 $(ARGS)

test: $(VENV)/test.installed ## Run the tests that need only Python. ARGS go to pytest
	$(BIN)/python $(PYTEST) $(ARGS)

test-browser: $(VENV)/dev.installed $(TUS_CLIENT) ## Test in the Chromium on PATH. Needs npm
	TUS_JS_CLIENT=$(abspath $(TUS_CLIENT)) $(BIN)/python -m pytest tests/browser $(ARGS)

test-clamd: $(VENV)/test.installed ## Test scanning with the clamd on PATH
	$(BIN)/python -m pytest tests/clamd $(ARGS)

# All else stays as it is pinned, where those versions let it.
test-lowest: $(VENV)/dev.installed ## Test on the lowest versions that pyproject.toml allows
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PIN) --extra otel --no-deps --resolution lowest-direct --output-file $(LOWEST)/direct.txt
	cp requirements/test.txt $(LOWEST)/all.txt
	$(PIN) --extra test --constraints $(LOWEST)/direct.txt --output-file $(LOWEST)/all.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) --requirements $(LOWEST)/all.txt --editable .
	$(LOWEST)/bin/python $(PYTEST) $(LOWEST_TESTS) $(ARGS)

test-huge: $(VENV)/test.installed ## Read archives of over 4 GiB, which takes minutes
	$(BIN)/python -m pytest tests/http/huge_archives.py $(ARGS)

test-floods: $(VENV)/test.installed ## Flood a gateway with connections, under a cap on its memory
	$(BIN)/python -m pytest tests/api/floods.py $(ARGS)

test-kubernetes: $(VENV)/test.installed $(MODELS)/installed ## Apply config/ to a real API server. Needs etcd, kube-apiserver, kubectl, helm, npm
	KUBERNETES_MODELS=$(abspath $(MODELS)) $(BIN)/python -m pytest tests/cluster --timeout 300 $(ARGS)

test-image: $(VENV)/test.installed ## Build and run the image. Needs root, buildah, and mmdebstrap or BASE_IMAGE
	$(BIN)/python -m pytest tests/image $(ARGS)

test-image-python: $(VENV)/dev.installed ## Run a sample of the tests on the image's Python, IMAGE_PYTHON
	$(BIN)/uv venv --quiet --clear --python $(IMAGE_PYTHON) $(IMAGE_VENV)
	$(BIN)/uv pip install --quiet --python $(IMAGE_VENV) --requirements requirements/test.txt --editable .
	$(IMAGE_VENV)/bin/python $(PYTEST) $(IMAGE_PYTHON_TESTS) $(ARGS)

lint: $(VENV)/dev.installed ## Check style, types, imports and the Dockerfile
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

soak: $(VENV)/test.installed ## Run three replicas under random faults, and audit the result
	$(BIN)/python -m tests.soak $(ARGS)

# The gateway gets only the image's packages: its libraries would import those of the tests.
bench: $(VENV)/test.installed ## Measure speed and memory
	$(MAKE) VENV=$(VENV)/served $(VENV)/served/runtime.installed
	$(BIN)/python -m tests.bench --python $(abspath $(VENV))/served/bin/python $(ARGS)

# The widest set is resolved first and binds the others, so that all agree.
requirements: | $(BIN)/pip ## Pin again after editing pyproject.toml. PIN_ARGS=--upgrade updates all
	$(INSTALL) uv
	$(PIN) --extra dev --output-file requirements/dev.txt
	$(PIN) --extra test --constraints requirements/dev.txt --output-file requirements/test.txt
	$(PIN) --extra otel --constraints requirements/dev.txt --output-file requirements/otel.txt
	$(PIN) --constraints requirements/dev.txt --output-file requirements/runtime.txt

$(TUS_CLIENT): | $(BIN)/pip
	cd $(VENV) && npm pack --silent tus-js-client@$(TUS_VERSION)
	tar -xzOf $(@:.js=.tgz) package/dist/tus.min.js > $@.part
	mv $@.part $@

# The schemas of HTTPRoute, ServiceMonitor and PrometheusRule.
$(MODELS)/installed: | $(BIN)/pip
	mkdir -p $(MODELS)
	npm install --loglevel error --no-audit --no-fund --ignore-scripts --prefix $(MODELS) \
		@kubernetes-models/gateway-api@2.0.0 @kubernetes-models/prometheus-operator@6.0.0
	@touch $@

# pip comes last in a new venv, so a venv that failed halfway is made again.
$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("Python 3.11 or later is needed: set PYTHON" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/%.installed: requirements/%.txt pyproject.toml | $(BIN)/pip
	$(INSTALL) --requirement $<
	$(INSTALL) --no-deps --editable .
	@touch $@
