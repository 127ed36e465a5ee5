SHELL := bash
.SHELLFLAGS := -o pipefail -c

GOLANGCI_LINT := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
PKGS ?= ./...
TESTFLAGS ?=
BENCHFLAGS ?=
SOAK ?= 10m

.PHONY: build demo test lab lint packages bench soak

build:
	CGO_ENABLED=0 go build -trimpath -o bin/ ./cmd/...

demo:
	go run ./cmd/ipasso demo

# -count=1, because Go's test cache does not see the programs that e2e builds and runs.
test: packages
	go test -race -count=1 -timeout 12m -v $(TESTFLAGS) $(PKGS) 2>&1 | awk -f e2e/report.awk

lab: packages
	go run ./e2e/lab/run

bench: build
	@e2e/bench/install-packages
	go run ./e2e/bench $(BENCHFLAGS)

soak: build
	@e2e/bench/install-packages
	go run ./e2e/bench -soak $(SOAK)

lint:
	go run $(GOLANGCI_LINT) run --allow-serial-runners $(PKGS)

packages:
	@e2e/install-packages
