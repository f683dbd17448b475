# Every target sets up what it needs in .venv.
PYTHON ?= python3
VENV ?= .venv
# PyTorch's wheel index. On Linux, the default build brings gigabytes of CUDA; for the CPU build:
#   make demo TORCH_INDEX=https://download.pytorch.org/whl/cpu
TORCH_INDEX ?=
# Each takes up to 4 GB.
TEST_PROCESSES ?= 2
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check $(PIP_OPTIONS)

.PHONY: demo test slow-test lint lock descriptor diagram templates accuracy consistency cortex surfaces infants lesions outliers robustness interruptions \
	limits memory precision cohort papers benchmark samplers warps device wheels container-test apptainer-test slurm-test fmriprep-test readers-test

demo: $(VENV)/.installed
	$(BIN)/anatseg demo build/demo participant --surfaces

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses $(TEST_PROCESSES) --dist loadfile --no-loadscope-reorder -m "not slow"

slow-test: $(VENV)/.installed-dev
	$(BIN)/pytest -m slow

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile

$(VENV)/.installed: requirements.lock pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(if $(TORCH_INDEX),$(PIP) --no-deps --index-url $(TORCH_INDEX) $$(grep '^torch==' requirements.lock))
	$(PIP) --requirement requirements.lock
	$(PIP) --no-deps --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/.installed requirements-dev.lock
	$(PIP) --requirement requirements-dev.lock
	touch $@

# Needs uv. CUDA's packages are left out: torch pins them itself, and its CPU build has none.
COMPILE := uv pip compile pyproject.toml --quiet --python-version 3.11 --no-header --no-annotate
lock:
	$(COMPILE) --extra dev | grep -Ev '^(nvidia-|cuda-|triton)' > requirements-dev.lock
	$(COMPILE) --constraint requirements-dev.lock | grep -Ev '^(nvidia-|cuda-|triton)' > requirements.lock

descriptor: $(VENV)/.installed
	$(BIN)/python container/descriptor.py > container/boutiques.json

diagram: $(VENV)/.installed
	$(BIN)/python docs/diagram.py

templates: $(VENV)/.installed
	$(BIN)/python recipes/label_templates.py

# Slow checks. docs/development.md says what each one needs.
accuracy consistency cortex surfaces infants lesions outliers robustness interruptions limits memory precision cohort papers samplers warps: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.$@ $(ARGS)

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.speed $(ARGS)

# This one installs nothing. Its Python is PYTHON if that is given, or .venv's if there is one.
DEVICE_PYTHON := $(if $(filter file,$(origin PYTHON)),$(wildcard $(BIN)/python))
device:
	$(or $(DEVICE_PYTHON),$(PYTHON)) -m benchmarks.device $(ARGS)

# For a machine without a network: the locked packages but those in the file HAS, one to a line.
# anatseg never imports nitransforms, which is large, or docopt, which has no wheel.
WHEELS_FOR ?= 3.12
wheels:
	test -f "$(HAS)"
	rm -rf build/wheels
	$(PYTHON) -m pip download --quiet --no-deps --only-binary :all: --python-version $(WHEELS_FOR) \
		$(foreach libc,_2_28 _2_27 _2_24 _2_17 2014,--platform manylinux$(libc)_x86_64) --dest build/wheels \
		$$(awk -F== 'FILENAME == ARGV[1] { has[tolower($$1)]; next } !($$1 in has)' "$(HAS)" requirements.lock \
			| grep -Ev '^(nitransforms|docopt)==')
	du -sh build/wheels

container-test:
	container/test.sh

apptainer-test:
	singularity/test-apptainer.sh

slurm-test: $(VENV)/.installed
	PATH="$(abspath $(BIN)):$$PATH" singularity/test-slurm.sh

# Other people's tools have venvs of their own. ANTs and Workbench come from conda-forge unless they are on PATH.
FMRIPREP := build/fmriprep
OTHERS = ANATSEG="$(abspath $(BIN))/anatseg" build/$(1)/venv/bin/pytest --confcutdir integration \
	--import-mode prepend --basetemp build/$(1)/runs integration/$(1) $(ARGS)

fmriprep-test: $(VENV)/.installed $(FMRIPREP)/.installed
	hash antsApplyTransforms 2>/dev/null || $(MAKE) $(FMRIPREP)/ants
	hash wb_command 2>/dev/null || $(MAKE) $(FMRIPREP)/connectome-workbench-cli
	$(FMRIPREP)/venv/bin/python -m pip install --quiet --disable-pip-version-check --no-deps ciftify==2.3.3
	PATH="$$PATH:$(abspath $(FMRIPREP))/ants/bin:$(abspath $(FMRIPREP))/connectome-workbench-cli/bin" $(call OTHERS,fmriprep)

readers-test: $(VENV)/.installed build/readers/.installed
	$(call OTHERS,readers)

build/%/.installed: integration/%/requirements.txt
	$(PYTHON) -m venv $(@D)/venv
	$(@D)/venv/bin/python -m pip install --quiet --disable-pip-version-check --requirement $<
	touch $@

$(FMRIPREP)/ants $(FMRIPREP)/connectome-workbench-cli:
	micromamba create --yes --quiet --prefix $(abspath $@) --channel conda-forge $(@F)
