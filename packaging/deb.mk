# `make deb` leaves the package in build/.

VERSION := $(shell sed -n 's/.*TALLYBOOT_VERSION "\(.*\)"/\1/p' shared/product.hpp)
PACKAGE := build/tallyboot_$(VERSION)_amd64.deb

.PHONY: deb deb-packages

deb: $(PACKAGE)

deb-packages: build-packages
	@scripts/install-packages deb

$(PACKAGE): $(PRODUCTS) $(wildcard packaging/* units/* userspace/hooks/* userspace/hooks/*/* docs/*.md) | deb-packages
	@echo "  package  $@"
	@rm -rf build/package
	@$(MAKE) -s install DESTDIR=build/package/debian/tallyboot PREFIX=/usr
	@packaging/build-deb build/package $(VERSION) $@
