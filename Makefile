PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
FORMATS := lvx2 lvx idc las koblenz lxf pcap
PARSERS := livox ibeo las koblenz lxf pcap archives bags nmea tum livox_json pcd_ply
FUZZ_SECONDS ?= 300
# Many tests wait for sockets or other processes.
JOBS ?= $(shell echo $$(($$(nproc) + 1)))

# The numpy of ROS 2 Humble, that of Jazzy, and the newest.
NUMPY_3.10 := numpy==1.21.5
NUMPY_3.12 := numpy==1.26.4
NUMPY_3.13 := numpy

.PHONY: demo test test-versions test-minimum lint fuzz fuzz-kernel bench

# Generate a sample of each format, convert them all, and leave the results in demo/.
demo: $(VENV)/.runtime
	for format in $(FORMATS); do \
	  $(BIN)/bagbridge sample $$format demo/logs/$$format/street.$$format --duration 3 --overwrite || exit; \
	done
	$(BIN)/bagbridge convert demo/logs -o demo/bags --jobs 2 --overwrite
	$(BIN)/bagbridge preview demo/logs/koblenz/street.koblenz -o demo/street.png --overwrite

test: $(VENV)/.development
	$(BIN)/pytest -n $(JOBS) --ignore test/ros
	scripts/in-ros pytest -n $(JOBS) test/ros

# Needs python3.10, python3.12 and python3.13 on the PATH.
test-versions: test-minimum test-3.10 test-3.12 test-3.13

# Every dependency at the lowest version that requirements.txt allows.
test-minimum:
	python3.10 -m venv --clear $(VENV)-minimum
	sed -E 's/\[[a-z]+\]//; s/>=([^,;]+)(,[^;]*)?/==\1/' requirements.txt > $(VENV)-minimum/pins.txt
	$(VENV)-minimum/bin/pip install --quiet --prefer-binary --editable . --requirement requirements-test.txt --constraint $(VENV)-minimum/pins.txt
	$(VENV)-minimum/bin/pytest -n auto --ignore test/ros

test-3.%:
	python3.$* -m venv $(VENV)3.$*
	$(VENV)3.$*/bin/pip install --quiet --editable '.[cluster]' --requirement requirements-test.txt $(NUMPY_3.$*)
	$(VENV)3.$*/bin/pytest -n auto --ignore test/ros

lint: $(VENV)/.development
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

fuzz: fuzz-kernel $(PARSERS:%=fuzz-%)

fuzz-kernel: $(VENV)/.runtime
	$(BIN)/python fuzz/kernel.py $(FUZZ_SECONDS)

fuzz-%: $(VENV)/.atheris
	end=$$(($$(date +%s) + $(FUZZ_SECONDS))); \
	while [ $$(date +%s) -lt $$end ]; do $(BIN)/python fuzz/run.py $* || exit; done

bench: $(VENV)/.kiss-icp
	$(BIN)/python -m compileall -q src/bagbridge
	$(BIN)/python bench/conversion.py
	$(BIN)/python bench/seeking.py
	$(BIN)/python bench/trajectory.py
	scripts/in-ros python bench/realtime.py
	$(BIN)/python bench/export.py

$(VENV)/.runtime: setup.py requirements.txt src/bagbridge/clouds/_kernel.c
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.development: $(VENV)/.runtime requirements-dev.txt requirements-test.txt
	$(BIN)/pip install --quiet --editable '.[cluster]' --requirement requirements-dev.txt
	touch $@

$(VENV)/.atheris $(VENV)/.kiss-icp: $(VENV)/.%: $(VENV)/.development
	$(BIN)/pip install --quiet $*
	touch $@
