// Makes the disks of a guest whose root is the subvolume @rootfs, and whose entries have `version=btrfs`. Its
// health checks need app.service, from version 1 of the package "app". /root/app_2.deb breaks that service,
// and /root/app_3.deb works. Snapshots are off, but its initramfs has their agent.
#include <iostream>

#include "test/harness/guest.hpp"

namespace tally::test {
namespace {

constexpr const char* kMoveToBtrfs = R"sh(set -eu
cd /root
mkdir -p app/DEBIAN app/usr/bin app/usr/lib/systemd/system
printf '[Service]\nExecStart=/usr/bin/app\n[Install]\nWantedBy=multi-user.target\n' >app/usr/lib/systemd/system/app.service
printf '#!/bin/sh\nsystemctl enable app\nsystemctl restart app || true\n' >app/DEBIAN/postinst
for version in 1 2 3; do
  printf 'Package: app\nVersion: %s\nArchitecture: all\nMaintainer: Tests\nDescription: A service\n' $version >app/DEBIAN/control
  printf '#!/bin/sh\n[ %s != 2 ] && exec sleep infinity\n' $version >app/usr/bin/app
  chmod 755 app/usr/bin/app app/DEBIAN/postinst
  dpkg-deb -Znone -b app app_$version.deb
done
dpkg -i app_1.deb btrfs-progs/*.deb
rm -r app btrfs-progs kernel.deb
mkdir -p /etc/apt/preferences.d /etc/apt/sources.list.d
echo 'units = ["app.service"]' >>/etc/tallyboot/health.toml

sed -i s/ext4/btrfs/ /etc/fstab /etc/initramfs-tools/conf.d/guest
echo btrfs >>/etc/initramfs-tools/modules
echo debian >/etc/kernel/entry-token
echo 0 >/etc/kernel/tries
mv /efi/vmlinuz "/boot/vmlinuz-$(uname -r)"
rm /efi/*.img /efi/loader/entries/1-old.conf
touch /etc/tallyboot/snapshots.toml
update-initramfs -c -k "$(uname -r)"
rm -rf /etc/tallyboot/snapshots.toml /etc/kernel/tries /var/lib/tallyboot

mkfs.btrfs -q /dev/vdc
mount /dev/vdc /mnt
btrfs subvolume create /mnt/@rootfs
cp -ax /. /mnt/@rootfs
umount /mnt
)sh";

void provision_btrfs(const Path& output) {
  Guest guest;
  const Path image = guest.workspace / "new.img";
  must_run({"truncate", "-s", "3G", image});
  guest.more_disks = {image};
  guest.put("/etc/kernel/cmdline",
            guest_options("btrfs", "rootfstype=btrfs rootflags=subvol=@rootfs") + "\n");
  guest.put("/root/move-to-btrfs", kMoveToBtrfs);
  guest.start();
  guest.await_boot_of("1-old");
  guest.await_startup();
  guest.must("sh /root/move-to-btrfs");
  guest.power_off();

  std::filesystem::create_directories(output);
  must_run({"cp", "--sparse=always", image, output / "root.btrfs"});
  must_run({"cp", "--sparse=always", guest.disk.image(), output});
}

}  // namespace
}  // namespace tally::test

int main(int count, char** words) try {
  if (count != 2) throw std::runtime_error("usage: provision_btrfs OUTPUT-DIRECTORY");
  tally::test::provision_btrfs(words[1]);
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
