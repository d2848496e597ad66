PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
PYTEST = pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder $(TESTS)
LAYERS := cli flows monitoring models data

.PHONY: setup demo test test-minimums lint types imports check bench

# `make setup EXTRAS=deep,dask` adds extras. A stamp in the environment says what has been installed.
setup: $(VENV)/.with-$(or $(EXTRAS),paxcast)

comma := ,
$(VENV)/.with-%: pyproject.toml constraints.txt
	test -d $(VENV) || $(PYTHON) -m venv $(VENV)
	$(INSTALL) --editable ".$(if $(filter paxcast,$*),,[$*])"
	touch $@ $(addprefix $(VENV)/.with-,paxcast $(subst $(comma), ,$*))

demo: setup
	$(BIN)/paxcast demo

# `make test TESTS=tests/flows` passes arguments to pytest.
test: $(VENV)/.with-dev
	$(BIN)/$(PYTEST)

check: lint types imports

lint: $(VENV)/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow the mapping of folder X to paxcast.X, so they get it as links.
build/types/paxcast: $(wildcard paxcast/*.py)
	rm -rf $@ && mkdir -p $@
	for layer in $(LAYERS); do ln -s ../../../$$layer $@/$$layer; done
	for file in paxcast/*.py; do ln -s ../../../$$file $@/; done

types: $(VENV)/.with-dev build/types/paxcast
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p paxcast

imports: $(VENV)/.with-dev build/types/paxcast
	cd build/types && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

# The oldest release of each library that pyproject.toml allows, in an environment of its own.
test-minimums:
	$(PYTHON) -m venv --clear build/minimums
	$(PYTHON) .ci/minimums.py >build/minimums/constraints.txt
	build/minimums/bin/pip install --quiet --constraint build/minimums/constraints.txt --editable ".[dev,$(or $(EXTRAS),dask)]"
	build/minimums/bin/$(PYTEST)

bench: $(VENV)/.with-bench
	$(BIN)/python -m benchmarks.speed
