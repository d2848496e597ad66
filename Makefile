PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/pip install --quiet --constraint constraints.txt
LAYERS := cli flows monitoring models data

.PHONY: setup demo test lint types imports check bench

# `make setup EXTRAS=deep,dask` adds extras. A stamp in .venv says what has been installed.
setup: .venv/.with-$(or $(EXTRAS),paxcast)

comma := ,
.venv/.with-%: pyproject.toml constraints.txt
	test -d .venv || $(PYTHON) -m venv .venv
	$(INSTALL) --editable ".$(if $(filter paxcast,$*),,[$*])"
	touch $@ $(addprefix .venv/.with-,paxcast $(subst $(comma), ,$*))

demo: setup
	$(BIN)/paxcast demo

test: .venv/.with-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile

check: lint types imports

lint: .venv/.with-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow the mapping of folder X to paxcast.X, so they get it as links.
build/types/paxcast:
	mkdir -p $@
	for layer in $(LAYERS); do ln -s ../../../$$layer $@/$$layer; done
	ln -s ../../../paxcast/__init__.py $@/__init__.py

types: .venv/.with-dev build/types/paxcast
	cd build/types && ../../$(BIN)/mypy --config-file ../../pyproject.toml -p paxcast

imports: .venv/.with-dev build/types/paxcast
	cd build/types && ../../$(BIN)/lint-imports --config ../../pyproject.toml --no-cache

bench: .venv/.with-bench
	$(BIN)/python -m benchmarks.speed
