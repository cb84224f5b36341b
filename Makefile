# Run "make help" for the list of targets.

GOLANGCI_LINT_VERSION := v2.15.0
RIE_VERSION           := v0.0.0-20261030222936-bef5c4ba774d
NODE_VERSION          := 24.16.0

PKGS    ?= ./...
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

# The settings file that is packaged with the functions, if there is one.
REGEN_CONFIG ?= $(firstword $(wildcard regen.yaml regen.yml))

# Emulators run the functions on this machine, and so build them for it.
LAMBDA_OS   ?= linux
LAMBDA_ARCH ?= arm64

PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64 windows/arm64
TRIMPATH  ?= -trimpath
LDFLAGS   := -s -w -X github.com/regen/regen/internal/cli.version=$(VERSION)
RELEASE   := go build $(TRIMPATH) -ldflags "$(LDFLAGS)"

TOOLS         := $(CURDIR)/.tools
GOLANGCI_LINT := $(TOOLS)/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
RIE           := $(TOOLS)/rie-$(RIE_VERSION)/aws-lambda-rie
MINISTACK     := $(TOOLS)/ministack/bin/ministack
LOCALSTACK    := $(TOOLS)/localstack/.installed
SAM           := $(TOOLS)/sam/bin/sam
DJANGO        := $(TOOLS)/django/bin/django-admin
WORDPRESS     := $(TOOLS)/wordpress/.installed

# If the node on PATH is too old for the examples, they get one of their own.
ifneq ($(shell node tools/node-is-recent.mjs 2>/dev/null && echo yes),yes)
NODE := $(TOOLS)/node-$(NODE_VERSION)/bin/node
js sites bench tool-sites: export PATH := $(dir $(NODE)):$(PATH)
endif

# The race detector needs cgo, and so a C compiler.
RACE ?= $(shell [ "$$(go env CGO_ENABLED)" = 1 ] && command -v "$$(go env CC)" >/dev/null && echo -race)

PYTHON ?= python3

export SAM_CLI_TELEMETRY := 0
export NEXT_TELEMETRY_DISABLED := 1
export ASTRO_TELEMETRY_DISABLED := 1
export NUXT_TELEMETRY_DISABLED := 1
# The Python tools are compiled as they are first used. Python's images forbid
# keeping the result, which would add seconds to every run.
unexport PYTHONDONTWRITEBYTECODE

.DEFAULT_GOAL := help
.DELETE_ON_ERROR:

.PHONY: help
help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  %-14s %s\n", $$1, $$2}' $(MAKEFILE_LIST)

.PHONY: build
build: ## Build bin/regen
	go build -o bin/ ./cmd/regen

.PHONY: test
test: ## Run the tests that need only Go (PKGS=./isr/... for some)
	go test $(RACE) $(PKGS)

.PHONY: lint
lint: $(GOLANGCI_LINT) ## Run golangci-lint (PKGS=./isr/... for some)
	$(GOLANGCI_LINT) run $(PKGS)

.PHONY: fmt
fmt: $(GOLANGCI_LINT) ## Format the Go source
	$(GOLANGCI_LINT) fmt $(PKGS)

.PHONY: integration
integration: ## Run the suites on AWS_ENDPOINT_URL, else LocalStack, else MiniStack
	scripts/with-aws.sh go test -count=1 -timeout 20m -tags integration \
		./ddbmodel ./isr ./idempotency/ddbstore $(addprefix ./internal/,app control provision queue stats) \
		$(addprefix ./tests/,compat/released fleet idempotency readme scale)

.PHONY: test-lambda
test-lambda: $(RIE) ## Run the built functions under Lambda's runtime interface emulator
	RIE=$(RIE) go test -count=1 -timeout 20m -tags lambda ./tests/lambda

.PHONY: test-deploy
test-deploy: $(SAM) $(MINISTACK) ## Lint and build the stack, deploy it to MiniStack and use it (needs node)
	SAM=$(SAM) go test -count=1 -timeout 20m -parallel 3 -tags deploy ./tests/deploy

# The packages of each folder named, installed.
packages = $(addsuffix /node_modules/.package-lock.json,$(1))

TYPED_SITES := $(addprefix examples/,astro nuxt sveltekit)
NODE_SITES  := examples/nextjs $(TYPED_SITES)
TYPECHECKS  := $(addprefix typecheck-,adapters tools $(TYPED_SITES))

.PHONY: js js-lint js-test $(TYPECHECKS)
js: $(call packages,adapters tools $(NODE_SITES)) ## Lint and type-check the JavaScript, and test the adapters (needs node)
	$(MAKE) --jobs 2 js-lint js-test $(TYPECHECKS)

js-lint:
	npm --prefix adapters run lint
	tools/node_modules/.bin/eslint --config tools/eslint.config.js --max-warnings 0 examples tests/sites/testdata tools

js-test:
	npm --prefix adapters test

$(TYPECHECKS): typecheck-%:
	npm --prefix $* run typecheck

# Most of these tests' time is spent waiting, hence -parallel.
.PHONY: sites
sites: tool-sites ## Put real sites behind regen (Debian; needs php, mariadb, chromium)
	npm --prefix examples/nextjs run build
	DJANGO=$(dir $(DJANGO)) WORDPRESS=$(dir $(WORDPRESS))usr/share \
		go test -count=1 -timeout 20m -parallel 4 -tags sites ./tests/sites ./tests/dashboard $(SITESFLAGS)

%/node_modules/.package-lock.json: %/package-lock.json | $(NODE)
	npm --prefix $* ci --no-audit --no-fund

# These hold a copy of the built adapters.
$(call packages,examples/nextjs examples/astro): $(call packages,adapters) $(shell find adapters/src -type f)

.PHONY: memory
memory: ## Hold regen to 256 MiB under large pages and many URLs (Linux; URLS=10000 is quicker)
	go test -count=1 -timeout 60m -v -tags memory ./tests/memory $(if $(URLS),-urls $(URLS))

.PHONY: chaos
chaos: ## Kill and pause real processes, and fail their services (DURATION=10m, SEED=2)
	go test -count=1 -timeout $(if $(DURATION),0,10m) -v -tags chaos ./tests/chaos $(if $(DURATION),-duration $(DURATION)) $(if $(SEED),-seed $(SEED))

PEERS := $(TOOLS)/peers
OUT   ?= bin

.PHONY: bench
bench: $(RIE) $(PEERS)/.installed $(call packages,examples/nextjs tests/bench/peers) ## Measure regen beside its peers, into OUT=bin (Debian, node; BENCHFLAGS=-quick)
	npm --prefix examples/nextjs run build
	npm --prefix tests/bench/peers run build
	PATH="$(PEERS)/usr/bin:$(PEERS)/usr/sbin:$$PATH" LD_LIBRARY_PATH="$(PEERS)/usr/lib/$$(gcc -print-multiarch)" RIE=$(RIE) \
		go test -count=1 -timeout 60m -v -tags bench ./tests/bench -out "$(abspath $(OUT))" $(BENCHFLAGS)

$(PEERS)/.installed: tests/bench/install-peers.sh
	$< $(@D)
	touch $@

SEEDS    ?= 100000
SIMTIME  ?= 1h
FUZZTIME ?= 10s

.PHONY: sim
sim: ## Simulate a fleet under faults, for SEEDS=100000 or SIMTIME=1h, whichever ends first
	go test -count=1 -timeout 0 -v ./tests/sim -run '^TestSeeds$$' -seeds $(SEEDS) -for $(SIMTIME)

.PHONY: mutants
mutants: ## Remove each safeguard in turn, and see the simulation catch it
	go test -count=1 -timeout 30m -v -tags mutants ./tests/sim/mutants -run Caught

.PHONY: fuzz
fuzz: ## Run each fuzz target for FUZZTIME=10s (PKGS=./isr/... for some)
	@go list -f '{{.ImportPath}} {{.Dir}}' $(PKGS) | while read -r pkg dir; do \
		for target in $$(grep -hos '^func Fuzz[A-Za-z0-9_]*' "$$dir"/*_test.go | cut -c6-); do \
			echo "=== $$pkg $$target"; \
			go test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) "$$pkg" || exit; \
		done; \
	done

.PHONY: ledger
ledger: ## Model-check the purge ledger and its mutants (needs spin)
	scripts/check-ledger.sh

.PHONY: deploy
deploy: $(SAM) ## Deploy the stack to AWS; asks for its parameters the first time
	$(SAM) build
	$(SAM) deploy $(if $(wildcard samconfig.toml),,--guided) --capabilities CAPABILITY_IAM

.PHONY: deploy-local
deploy-local: $(SAM) ## Deploy it to a running LocalStack or MiniStack (ORIGIN=http://127.0.0.1:3000)
	@test -n "$(ORIGIN)" || { echo 'Name the site: make deploy-local ORIGIN=http://127.0.0.1:3000' >&2; exit 2; }
	SAM=$(SAM) scripts/deploy-local.sh Origin=$(ORIGIN) $(PARAMETERS)

.PHONY: dist
dist: ## Put the release archives, the stack's bundle and checksums in dist/
	VERSION='$(VERSION)' PLATFORMS='$(PLATFORMS)' MAKE='$(MAKE)' scripts/dist.sh $(RELEASE)

.PHONY: bundle
bundle: ## Put only the bundle and the functions' zips there (LAMBDA_ARCH=amd64 for x86)
	VERSION='$(VERSION)' LAMBDA_ARCH='$(LAMBDA_ARCH)' MAKE='$(MAKE)' scripts/bundle.sh

# "sam build" runs these, with ARTIFACTS_DIR set.
.PHONY: build-ServeFunction build-WorkerFunction build-ApiFunction build-CheckFunction build-CheckCode build-RouteFunction
build-ServeFunction: function-serve
build-WorkerFunction: function-worker
build-ApiFunction: function-api
build-CheckFunction build-CheckCode build-RouteFunction: function-check

function-%:
	@test -n "$(ARTIFACTS_DIR)" || { echo 'ARTIFACTS_DIR is not set: run "sam build"' >&2; exit 2; }
	mkdir -p "$(ARTIFACTS_DIR)"
ifneq ($(REGEN_CONFIG),)
	go run ./cmd/regen validate "$(REGEN_CONFIG)"
	install -m 644 "$(REGEN_CONFIG)" "$(ARTIFACTS_DIR)/regen.yaml"
endif
	CGO_ENABLED=0 GOOS=$(LAMBDA_OS) GOARCH=$(LAMBDA_ARCH) \
		go build $(TRIMPATH) -ldflags "-s -w" -tags lambda.norpc -o bin/$(LAMBDA_OS)_$(LAMBDA_ARCH)/$* ./functions/$*
	install -m 755 bin/$(LAMBDA_OS)_$(LAMBDA_ARCH)/$* "$(ARTIFACTS_DIR)/bootstrap"

.PHONY: clean
clean: ## Remove what was built, and the tools
	rm -rf bin dist .aws-sam $(TOOLS)

# Tools are pinned here and in tools/, not in go.mod, and installed on first use.

$(GOLANGCI_LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

$(RIE):
	GOBIN=$(@D) go install github.com/aws/aws-lambda-runtime-interface-emulator/cmd/aws-lambda-rie@$(RIE_VERSION)

$(MINISTACK): tools/ministack.txt
$(SAM): tools/sam.txt
$(DJANGO): tools/django.txt
$(MINISTACK) $(SAM) $(DJANGO):
	$(call venv,$(@D:/bin=))

$(LOCALSTACK): tools/localstack.txt
	$(call venv,$(@D))

$(TOOLS)/node-$(NODE_VERSION)/bin/node:
	tools/install-node.sh $(NODE_VERSION) $(@D:/bin=)

$(WORDPRESS): tools/install-wordpress.sh
	$< $(@D)
	touch $@

define venv
$(PYTHON) -m venv --clear $(1)
$(1)/bin/pip install --quiet --disable-pip-version-check --no-compile --requirement $^
touch $@
endef

.PHONY: tool-lint tool-rie tool-ministack tool-localstack tool-sam tool-sites
tool-lint: $(GOLANGCI_LINT)
tool-rie: $(RIE)
tool-ministack: $(MINISTACK)
tool-localstack: $(LOCALSTACK)
tool-sam: $(SAM)
tool-sites: $(call packages,tools $(NODE_SITES)) $(DJANGO) $(WORDPRESS)
