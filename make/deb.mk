# `make deb` leaves the source package and the binary packages in build/.

VERSION := $(shell sed -n 's/.*TALLYBOOT_VERSION "\(.*\)"/\1/p' shared/product.hpp)
DEB_ARCH := $(shell dpkg --print-architecture 2>/dev/null)
PACKAGES := $(foreach name,tallyboot-loader tallyboot,build/$(name)_$(VERSION)_$(DEB_ARCH).deb)

.PHONY: deb

deb: $(PACKAGES)

$(PACKAGES) &: Makefile $(shell find make debian docs efi shared units userspace -type f) \
  scripts/build-deb scripts/mark-nx-compatible
	+@scripts/build-deb $(VERSION)
