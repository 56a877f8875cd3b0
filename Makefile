PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-slow lint lint-js bench lock docs site

install: .venv/installed

.venv/installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --no-deps -r requirements.lock
	$(BIN)/pip install --no-deps --no-build-isolation -e .
	@# Adds only what this platform needs beyond the lock, such as the libraries of a CUDA build.
	$(BIN)/pip check >/dev/null || $(BIN)/pip install --no-build-isolation -c requirements.lock -e '.[dev,cluster,braindecode,brainflow]'
	$(BIN)/python scripts/repair_torchaudio.py
	touch $@

demo: install
	$(BIN)/python examples/simulate.py
	$(BIN)/bcibench run experiment=demo
	@echo "From this folder that is: $(BIN)/bcibench ui"

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/vermin --quiet --no-tips --eval-annotations --target=3.6- src/bcibench/deploy/runner.py

lint-js: node_modules/.package-lock.json
	npx --no-install eslint src

node_modules/.package-lock.json: package-lock.json
	npm ci --no-audit --no-fund

bench: install
	$(BIN)/python scripts/speed $(ONLY)

lock:
	$(BIN)/python scripts/write_lock.py

docs: install
	$(BIN)/python scripts/write_options.py
	$(BIN)/python scripts/write_reference.py

site: install
	$(BIN)/mkdocs build --strict
