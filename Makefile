# Run "make help" for the list of targets.

GOLANGCI_LINT_VERSION := v2.15.0
RIE_VERSION           := v0.0.0-20261030222936-bef5c4ba774d

PKGS    ?= ./...
CONFIG  ?= regen.yaml
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)

TOOLS         := $(CURDIR)/.tools
GOLANGCI_LINT := $(TOOLS)/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
RIE           := $(TOOLS)/rie-$(RIE_VERSION)/aws-lambda-rie
MINISTACK     := $(TOOLS)/ministack/bin/ministack
SAM           := $(TOOLS)/sam/bin/sam

# The race detector needs cgo, and so a C compiler.
RACE ?= $(shell [ "$$(go env CGO_ENABLED)" = 1 ] && command -v "$$(go env CC)" >/dev/null && echo -race)

export SAM_CLI_TELEMETRY := 0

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
	scripts/with-aws.sh go test -count=1 -tags integration \
		./ddbmodel ./isr ./internal/control ./idempotency/... ./tests/...

.PHONY: sites
sites: ## Put real Next.js, Astro and PHP sites behind regen (needs node, php, chromium)
	go test -count=1 -timeout 20m -tags sites ./tests/sites

.PHONY: chaos
chaos: ## Check the protocol under crashes, pauses and lost replies
	go test -count=1 -tags chaos ./tests/chaos

.PHONY: bench
bench: ## Run the benchmarks
	go test -run '^$$' -bench . ./tests/bench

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
$(MINISTACK) $(SAM):
	python3 -m venv $(dir $(@D))
	$(@D)/pip install --quiet --disable-pip-version-check --no-compile --requirement $^
	touch $@

.PHONY: tool-lint tool-rie tool-ministack tool-sam
tool-lint: $(GOLANGCI_LINT)
tool-rie: $(RIE)
tool-ministack: $(MINISTACK)
tool-sam: $(SAM)
