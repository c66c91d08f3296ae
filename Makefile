# make demo    install what a fit needs, and fit simulated pollock data that hold one bad record
# make test    run the tests; ROBSSM_REFERENCE_DATA names the folder of real data
# make test-oldest    the tests, with the lowest version of each dependency
# make test-install   install from a wheel and from a git URL, and run both
# make test-conda     a fit and a wrap on the current R of environment.yml; CONDA=conda, if not micromamba
# make lint    ruff, mypy and lintr
# make bench   speed beside the last release, as ratios from one run; PARTS="commands series" runs some
# make bench-details    the time of one score, memory, and many series
# make bench-wrapped    wrapped templates beside nlminb with sdreport, as ratios from one run
# make convergence, make calibration, make robustness, make stocks, make evidence, make residuals, make influence, make rivals    the longer studies in docs/
# make paper   see paper.mk

VENV ?= .venv
CONDA ?= micromamba
PYTHON := $(VENV)/bin/python

.PHONY: demo install test test-oldest test-install test-conda lint bench bench-details bench-wrapped convergence calibration robustness stocks evidence residuals influence rivals

demo: $(VENV)/runs
	$(PYTHON) examples/simulate_pollock.py output/demo/data
	$(PYTHON) -m robssm fit output/demo/data --model pollock --c paper --out output/demo

install: $(VENV)/installed

$(VENV)/runs: pyproject.toml
	sh scripts/install-system-packages.sh
	python3 -m venv $(VENV)
	$(PYTHON) -m pip install --quiet --editable .
	$(PYTHON) -m compileall -q robssm
	$(PYTHON) -m robssm doctor
	touch $@

$(VENV)/installed: $(VENV)/runs
	$(PYTHON) -m pip install --quiet --editable '.[dev]'
	touch $@

test: install
	$(PYTHON) -m pytest -n auto --dist loadfile

test-oldest: install
	$(PYTHON) scripts/oldest_versions.py .venv-oldest -n auto --dist loadfile

test-install: install
	$(PYTHON) scripts/check_install.py

.venv-conda/made: environment.yml pyproject.toml
	rm -rf .venv-conda
	$(CONDA) env create --yes --quiet --prefix $(CURDIR)/.venv-conda --file environment.yml
	touch $@

test-conda: .venv-conda/made
	$(CONDA) run --prefix $(CURDIR)/.venv-conda Rscript scripts/check_conda.R

lint: install
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	sh scripts/install-system-packages.sh r-cran-lintr
	Rscript scripts/lint.R

bench: install
	$(PYTHON) -m pip install --quiet --editable '.[bench]'
	$(PYTHON) benchmarks/release.py $(PARTS)

bench-details: install
	$(PYTHON) benchmarks/speed.py
	$(PYTHON) benchmarks/many_series.py

bench-wrapped: install
	$(PYTHON) benchmarks/wrapped

robustness: install
	$(PYTHON) benchmarks/robustness.py
	$(PYTHON) benchmarks/robustness_filter.py

evidence: install
	$(PYTHON) -m pip install --quiet --editable '.[bench]'
	$(PYTHON) benchmarks/evidence_series.py
	$(PYTHON) benchmarks/evidence.py

convergence calibration stocks residuals influence rivals: install
	$(PYTHON) benchmarks/$@.py

include paper.mk
