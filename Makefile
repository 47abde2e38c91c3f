# The daily commands. Pinned tools are built into bin/ on first use.
BIN ?= $(CURDIR)/bin
export PATH := $(BIN):$(PATH)

VERSION ?= $(shell git describe --tags --always --dirty)
TAG ?= dev
ARCH ?= $(shell go env GOARCH)
CA_ROOTS ?= $(firstword $(wildcard /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem))
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
BUILD_FLAGS ?= -trimpath
STATIC = CGO_ENABLED=0 go build $(BUILD_FLAGS) -ldflags "-s -w -X github.com/blockstep/blockstep/internal/version.release=$(VERSION)"
# The module of the tests that need Chromium's driver, Kubernetes' types or Kustomize.
EXTERNAL = internal/e2e/external

.PHONY: build test test-python test-arm64 race chaos same-bits cross lint tidy generate proto kernels tools bench image container-test release wheel

build:
	go build -o $(BIN)/blockstep ./cmd/blockstep

test:
	go test ./...
	go -C $(EXTERNAL) test ./...

PYTHON ?= /usr/bin/python3
test-python: build
	BLOCKSTEP_BIN=$(BIN)/blockstep $(PYTHON) -m pytest python

# It needs qemu-aarch64, from Debian's qemu-user. An arm64 machine runs these as part of test.
ARM64_PACKAGES ?= ./internal/numeric/kernel
test-arm64:
	GOOS=linux GOARCH=arm64 go vet $(ARM64_PACKAGES)
	GOOS=linux GOARCH=arm64 go test -exec qemu-aarch64 $(ARM64_PACKAGES)

race:
	go test -race -short ./client ./coordinator ./local ./internal/dist/collective ./internal/control/cluster ./internal/storage/store ./internal/e2e/faults

chaos:
	go test ./internal/e2e/faults -run TestChaos -v -timeout 2h -chaos.schedules 200 -chaos.seed 0

KERNELS ?= generic avx2 avx512
same-bits:
	for level in $(KERNELS); do BLOCKSTEP_KERNEL=$$level go test ./internal/e2e/conformance -count 1 -skip Properties -many || exit; done

cross:
	GOOS=linux GOARCH=arm64 go build ./...
	GOOS=darwin GOARCH=arm64 go build ./...
	GOOS=windows GOARCH=amd64 go build ./...

lint: $(BIN)/golangci-lint $(BIN)/buf
	go vet -tags container ./...
	go -C $(EXTERNAL) vet -tags container ./...
	golangci-lint run ./...
	cd $(EXTERNAL) && golangci-lint run ./...
	cd tools && golangci-lint run ./...
	cd tools/kernelgen && golangci-lint run ./...
	buf lint
	buf format --diff --exit-code proto

# go mod tidy ignores go.work, so for the second module it cannot find the product. It is told not to look for it,
# and to go on without it (-e); go list then shows that nothing else is missing.
tidy:
	go mod tidy $(TIDY_FLAGS)
	GOPRIVATE=github.com/blockstep GOVCS=private:off go -C $(EXTERNAL) mod tidy -e $(TIDY_FLAGS) 2>/dev/null
	go -C $(EXTERNAL) list -deps -test -tags container ./... >/dev/null

generate: proto kernels
	go -C tools run ./validateproto > third_party/buf/validate/validate.proto

proto: $(BIN)/buf
	buf format --write proto
	buf generate
	buf build --exclude-source-info -o - | go -C tools run ./pythonapi ../python/blockstep

kernels:
	go generate ./internal/numeric/kernel/...

tools: $(BIN)/buf $(BIN)/golangci-lint

bench:
	/usr/bin/python3 bench/run.py --write

image:
	mkdir -p dist/image/tmp
	cp $(CA_ROOTS) dist/image/ca-certificates.crt
	cp deploy/image/Dockerfile dist/image/
	GOOS=linux GOARCH=$(ARCH) $(STATIC) -o dist/image/blockstep ./cmd/blockstep
	GOOS=linux GOARCH=$(ARCH) $(STATIC) -o dist/image/etcd go.etcd.io/etcd/server/v3
	docker build --platform linux/$(ARCH) --target blockstep --tag blockstep:$(TAG) dist/image
	docker build --platform linux/$(ARCH) --target blockstep-etcd --tag blockstep-etcd:$(TAG) dist/image

container-test: image $(BIN)/buf
	BLOCKSTEP_TEST_TAG=$(TAG) go -C $(EXTERNAL) test -tags container -count 1 -v ./containers

release:
	set -e; for platform in $(PLATFORMS); do \
		name=blockstep-$(VERSION)-$${platform%/*}-$${platform#*/}; \
		GOOS=$${platform%/*} GOARCH=$${platform#*/} $(STATIC) -o dist/$$name/blockstep ./cmd/blockstep; \
		cp LICENSE README.md dist/$$name/; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		rm -r dist/$$name; \
	done
	cd dist && shasum -a 256 blockstep-$(VERSION)-*.tar.gz > SHA256SUMS

wheel:
	rm -f dist/blockstep-*.whl
	GOFLAGS="$$(go env GOFLAGS) $(BUILD_FLAGS)" python3 python/build_backend.py dist

# buf comes with the protobuf plugins and grpcurl.
$(BIN)/buf: | tools/go.mod
	GOBIN=$(BIN) go -C tools install tool

$(BIN)/golangci-lint: | tools/lint/go.mod
	GOBIN=$(BIN) go -C tools/lint install tool
