# `make install [DESTDIR=] [PREFIX=] [SYSCONFDIR=]`

# Usage: $(call install_template,SOURCE,MODE,DIRECTORY)
install_template = sed 's|@PREFIX@|$(PREFIX)|g' $(1) | install -D -m $(2) /dev/stdin "$(DESTDIR)$(PREFIX)/$(3)/$(notdir $(1))"

# Usage: $(call install_link,HOOK,PATH_IN_ETC). A file of the administrator's own stays.
install_link = link="$(DESTDIR)$(SYSCONFDIR)/$(2)"; mkdir -p "$${link%/*}" && \
  { [ -e "$$link" ] || ln -sf "$(PREFIX)/lib/tallyboot/$(1)" "$$link"; }

# Usage: $(call install_for_initramfs,FILE,PATH). initramfs-tools looks in /usr/share and /etc, and dracut in /usr/lib.
INITRAMFS := $(if $(filter /usr,$(PREFIX)),/usr/share,$(SYSCONFDIR))/initramfs-tools
DRACUT := $(if $(filter /usr/local,$(PREFIX)),/usr,$(PREFIX))/lib/dracut/modules.d/90tallyboot
install_for_initramfs = sed 's|@PREFIX@|$(PREFIX)|g' userspace/programs/hooks/initramfs/$(1) | \
  install -D -m 755 /dev/stdin "$(DESTDIR)$(2)"

# The bus reads no policy from /usr/local.
BUS_POLICIES := $(if $(filter /usr,$(PREFIX)),/usr/share,$(SYSCONFDIR))/dbus-1/system.d

install: all
	install -D -m 755 -t "$(DESTDIR)$(PREFIX)/bin" build/bin/tallyctl build/bin/tallyupdate
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/lib/tallyboot" $(LOADER_FILE)
	install -d -m 755 "$(DESTDIR)$(SYSCONFDIR)/tallyboot"
	@$(call install_template,units/tallyboot-generator,755,lib/systemd/system-generators)
	@$(foreach unit,$(wildcard units/*.service units/*.timer),$(call install_template,$(unit),644,lib/systemd/system) &&) true
	@$(call install_template,units/bus/org.tallyboot.Update1.service,644,share/dbus-1/system-services)
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/dbus-1/interfaces" units/bus/org.tallyboot.Update1.xml
	install -D -m 644 -t "$(DESTDIR)$(BUS_POLICIES)" units/bus/org.tallyboot.Update1.conf
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/man/man5" build/man/*.5
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/man/man8" build/man/*.8
	install -D -m 644 build/man/tallyboot.7 "$(DESTDIR)$(PREFIX)/share/man/man7/tallyboot.7"
	install -D -m 644 -t "$(DESTDIR)$(PREFIX)/share/doc/tallyboot" docs/*.md CHANGELOG.md
	cp -R docs/examples "$(DESTDIR)$(PREFIX)/share/doc/tallyboot"
	install -D -m 644 userspace/programs/cli/completions/tallyctl.bash "$(DESTDIR)$(PREFIX)/share/bash-completion/completions/tallyctl"
	install -D -m 644 userspace/programs/cli/completions/tallyupdate.bash "$(DESTDIR)$(PREFIX)/share/bash-completion/completions/tallyupdate"
	install -D -m 755 -t "$(DESTDIR)$(PREFIX)/lib/tallyboot" build/bin/tallyroot build/bin/tallyrestore \
	  $(filter-out %/initramfs %/apt.conf %/dpkg.cfg,$(wildcard userspace/programs/hooks/*))
	@sed 's|@PREFIX@|$(PREFIX)|g' userspace/programs/hooks/apt.conf | \
	  install -D -m 644 /dev/stdin "$(DESTDIR)$(SYSCONFDIR)/apt/apt.conf.d/80tallyboot"
	@sed 's|@PREFIX@|$(PREFIX)|g' userspace/programs/hooks/dpkg.cfg | \
	  install -D -m 644 /dev/stdin "$(DESTDIR)$(SYSCONFDIR)/dpkg/dpkg.cfg.d/tallyboot"
	@$(call install_for_initramfs,steps,$(PREFIX)/lib/tallyboot/initramfs/steps)
	@$(call install_for_initramfs,tools-hook,$(INITRAMFS)/hooks/tallyboot)
	@$(foreach stage,init-top local-bottom init-bottom,\
	  $(call install_for_initramfs,tools-script,$(INITRAMFS)/scripts/$(stage)/tallyboot) &&) true
	@$(call install_for_initramfs,dracut-module,$(DRACUT)/module-setup.sh)
	@$(call install_link,login-message,update-motd.d/92-tallyboot)
	@$(call install_link,kernel-install-plugin,kernel/install.d/90-loaderentry.install)
	@$(call install_link,kernel-install-plugin,kernel/install.d/90-uki-copy.install)
	@$(call install_link,debian-kernel-hook,kernel/postinst.d/zz-tallyboot)
	@$(call install_link,debian-kernel-hook,kernel/postrm.d/zz-tallyboot)
	@$(call install_link,debian-kernel-hook,initramfs/post-update.d/tallyboot)
