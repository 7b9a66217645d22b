# Each target makes the virtual environment that it needs. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
BIN := .venv/bin
# As an installed copy is. Compiling at every start would count as the daemon's time and memory.
COMPILE := $(BIN)/python -m compileall -q peerd mediator

.PHONY: demo test lint format long bench fuzz docs lowest clean

demo: .venv/.run  ## a small testbed, in about a minute
	$(BIN)/peerd testbed --peers 16 --downloads 500

test: .venv/.test
	$(COMPILE)
	$(BIN)/pytest -q -n 3

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

format: .venv/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

long: .venv/.dev  ## 100-peer runs, the soak, kills, guards and containers; ONLY=word picks some
	$(COMPILE)
	$(BIN)/pytest -v -s --timeout 3600 tests/long -k '$(ONLY)'

bench: .venv/.bench  ## needs nginx, curl and wrk; ONLY='transfer api' picks some
	$(COMPILE)
	$(BIN)/python -m tests.bench $(ONLY)

fuzz: .venv/.bench
	$(BIN)/python -m tests.long.fuzz -max_total_time=120 -max_len=512

docs: .venv/.test  ## rewrite the tables that are generated from the code
	$(BIN)/python -m tests.support.reference

lowest:  ## the tests against the oldest dependencies that pyproject.toml allows
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^test/s/.*"\([a-z-]*\)[^"]*>=\([^"]*\)".*/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/pins.txt -e '.[plot,postgres]' \
		hypothesis playwright pytest pytest-asyncio pytest-timeout pytest-xdist pyyaml
	.venv-lowest/bin/pytest -q -n 3 -k 'not openapi'

clean:
	rm -rf .venv .venv-lowest .*_cache .hypothesis dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "peerd needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

.venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.$(if $(filter run,$*),,[$*])'
	touch $@
