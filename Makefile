# `make run` and `make test` each set up all that they need, in .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check
TORCH := $(shell grep '^torch==' constraints.txt)
# Read by the shell, not by make, so that any folder name will do.
export LIBRARY STORE CLIPS

.PHONY: run test lint wheel bench bench-nights clean

## Analyse LIBRARY into STORE. Without a LIBRARY, analyse generated music.
run: $(VENV)/.installed
	@if [ -n "$$STORE" ]; then set -- --store "$$STORE"; fi; export PATH="$(abspath $(BIN)):$$PATH"; \
	if [ -n "$$LIBRARY" ]; then beatquorum run "$$LIBRARY" "$$@"; else beatquorum demo "$$@"; fi
	@echo "To type those commands, first: . $(BIN)/activate" >&2

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile

## ruff, mypy and the import rule. The last two need the folders under their installed names.
lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/types && mkdir -p build/types/beatquorum
	cd build/types/beatquorum && for path in ../../../app/*; do ln -s $$path .; done && \
		for name in ops evaluation tracker storage flows; do ln -s ../../../$$name .; done
	MYPYPATH=build/types $(BIN)/mypy -p beatquorum
	$(BIN)/python .ci/import_rule.py

wheel: $(VENV)/.installed-dev
	$(BIN)/python -m build --wheel

## Our speed beside the peers', on the clips under CLIPS.
bench: $(VENV)/.installed-dev .venv-peers/.installed
	$(BIN)/python bench/speed.py "$$CLIPS" --peers-python .venv-peers/bin/python

## A store of 100,000 tracks, long files, and runs that are killed.
bench-nights: $(VENV)/.installed-dev
	$(BIN)/python bench/nights.py

clean:
	rm -rf build dist *.egg-info $(VENV) .venv-peers

# On Linux, PyPI's torch brings several GB of CUDA libraries. Without an NVIDIA GPU, take a CPU
# build: from pip's own sources if they have one, or else from PyTorch's.
$(VENV)/.torch: constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "beatquorum needs Python 3.11 or newer; name one, as in: make PYTHON=python3.12")'
	@echo "Installing into $(VENV). That takes a few minutes, once." >&2
	@$(PYTHON) -m venv $(VENV)
	@if [ "$$(uname)" = Linux ] && ! nvidia-smi -L >/dev/null 2>&1; then \
		$(PIP) --no-deps $(TORCH)+cpu 2>/dev/null || \
		$(PIP) --no-deps --retries 1 --index-url https://download.pytorch.org/whl/cpu $(TORCH)+cpu || \
		echo "No CPU build of torch could be had; taking the usual one." >&2; \
	fi
	@touch $@

$(VENV)/.installed: $(VENV)/.torch pyproject.toml
	@$(PIP) --constraint constraints.txt --editable .
	@touch $@

$(VENV)/.installed-dev: $(VENV)/.torch pyproject.toml
	@$(PIP) --constraint constraints.txt --editable '.[dev]'
	@touch $@ $(VENV)/.installed

.venv-peers/.installed:
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/python -m pip install --quiet librosa essentia
	@touch $@
