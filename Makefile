PREFIX ?= /usr/local

.PHONY: build install uninstall test bench lint docs dist clean

build:
	CGO_ENABLED=0 go build -o bin/prefetchfs ./cmd/prefetchfs

# Does not depend on build, because root often has no Go.
install:
	packaging/install bin/prefetchfs bin/prefetchfs "$(DESTDIR)" "$(PREFIX)"

uninstall:
	packaging/install --remove "$(DESTDIR)" "$(PREFIX)"

# -count=1, because Go's cache cannot see that tests build and run the binary.
# -parallel, because most tests spend their time waiting for a slow store.
test:
	.ci/install-packages
	go test -race -count=1 -parallel 3 -timeout 30m ./...

# Needs root and an idle machine. WORKLOADS is a regular expression; a run of all redraws the chart.
RUNS ?= 3
bench:
	.ci/install-packages
	go test ./integration -run '^$$' -bench 'Rivals/$(WORKLOADS)' -benchtime $(RUNS)x -timeout 2h \
		$(if $(WORKLOADS),,-chart "$(CURDIR)/docs/speed.svg")

lint:
	.ci/lint

docs:
	go run ./cmd/prefetchfs manual reference > docs/reference.md.new
	mv docs/reference.md.new docs/reference.md

ARCHES ?= amd64 arm64
dist:
	packaging/dist $(ARCHES)

clean:
	rm -rf bin dist
