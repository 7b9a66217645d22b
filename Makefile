# Each target makes the virtual environment that it needs. Only Python 3.11+ and make are assumed.
PYTHON ?= python3
PYTHONS ?= $(PYTHON) $(wildcard $(foreach folder,$(subst :, ,$(PATH)) $(or $(PYENV_ROOT),$(HOME)/.pyenv)/versions/*/bin,$(folder)/python3.[1-9][0-9]))
VENV := .venv
BIN := $(VENV)/bin
# As an installed copy is. Compiling at every start would count as the daemon's time and memory.
COMPILE := $(BIN)/python -m compileall -q peerd mediator

.PHONY: demo test lint format long bench fuzz docs lowest pythons clean

demo: $(VENV)/.run  ## a small testbed, in about a minute
	$(BIN)/peerd testbed --peers 16 --downloads 500

test: $(VENV)/.test
	$(COMPILE)
	$(BIN)/pytest -q -n 4 --dist worksteal $(TESTS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

format: $(VENV)/.dev
	$(BIN)/ruff check --fix-only .
	$(BIN)/ruff format .

long: $(VENV)/.dev  ## 100-peer runs, the soak, kills, guards and containers; ONLY=word picks some
	$(COMPILE)
	$(BIN)/pytest -v -s --timeout 3600 tests/long -k '$(ONLY)'

bench: $(VENV)/.bench  ## needs nginx, curl and wrk; ONLY='transfer api' picks some
	$(COMPILE)
	$(BIN)/python -m tests.bench $(ONLY)

fuzz: $(VENV)/.bench
	$(BIN)/python -m tests.long.fuzz -max_total_time=120 -max_len=512

docs: $(VENV)/.test  ## rewrite the tables that are generated from the code
	$(BIN)/python -m tests.support.reference

lowest:  ## the tests against the oldest dependencies that pyproject.toml allows
	$(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^test/s/.*"\([a-z-]*\)[^"]*>=\([^"]*\)".*/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install -q -c .venv-lowest/pins.txt -e '.[dask,plot,postgres]' \
		hypothesis playwright pynacl pytest pytest-asyncio pytest-timeout pytest-xdist pyyaml
	.venv-lowest/bin/pytest -q -n 3 -k 'not openapi'

pythons:  ## `make test` on each Python from 3.11 up, on the PATH or in pyenv; PYTHONS='...' names others
	@tried=; failed=; for python in $(PYTHONS); do \
		version=$$($$python -c 'import sys; assert sys.version_info >= (3, 11); print("%d.%d" % sys.version_info[:2])' 2>/dev/null) || continue; \
		case "$$tried " in *" $$version "*) continue;; esac; \
		tried="$$tried $$version"; echo "== Python $$version: $$python"; \
		$(MAKE) --no-print-directory test PYTHON=$$python VENV=.venv-$$version || failed="$$failed $$version"; \
	done; echo "Tried:$${tried:- none}. Failed:$${failed:- none}."; [ -n "$$tried" ] && [ -z "$$failed" ]

clean:
	rm -rf .venv .venv-* .*_cache .hypothesis dist

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "peerd needs Python 3.11 or later; name one with PYTHON=")'
	$(PYTHON) -m venv $(VENV) || { rm -rf $(VENV); exit 1; }

$(VENV)/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/pip install -q -c constraints.txt -e '.$(if $(filter run,$*),,[$*])'
	touch $@
