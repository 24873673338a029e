// The example appliance: making its disk, and what verity adds to its boot.
#include "test/harness/appliance.hpp"
#include "shared/text.hpp"
#include "test/bench/table.hpp"

namespace tally::test {
namespace {

// These are the steps that `tallyupdate image` takes the place of. The disk still has to install its release.
constexpr const char* kRecipeByHand = R"(
rm -rf data esp hand.img; cp -a tree data
tallyupdate bundle hand.toml --key key.pem --output data/home/bundle
mkdir esp
tallyctl install --esp-path esp --no-variables
cp -L tree/vmlinuz tree/initrd.img esp/
printf 'linux /vmlinuz\ninitrd /initrd.img\noptions root=PARTLABEL=data rw\n' >esp/loader/entries/factory.conf
truncate -s 4G hand.img
printf 'label: gpt\nsize=512M, type=uefi, name=esp\nname=data\n' | sfdisk hand.img
mkfs.vfat -F 32 --offset 2048 hand.img 524288
mcopy -s -i hand.img@@1M esp/* ::
mkfs.ext4 -d data -E offset=$((513 << 20)) hand.img 3G
)";

// Gives the seconds from the kernel's start until the guestbook runs, in a boot that is not the first.
double time_boot(const Appliance& example, const std::string& disk) {
  const Workspace no_disks;
  Guest guest(no_disks.path());
  example.install_in(guest, example / disk);
  guest.start();
  guest.await_boot_of("bench");
  guest.await_startup();
  const double seconds =
      std::stod(guest.must("systemctl show -P ActiveEnterTimestampMonotonic guestbook")) / 1e6;
  guest.power_off();
  must_run({"cp", "--sparse=always", guest.disk.image(), example / disk});
  return seconds;
}

}  // namespace

void bench_appliance() {
  const Appliance example;
  example.prepare_for_tests();
  write(example / "recipe", kRecipeByHand);
  write(example / "hand.toml",
        "version = '1'\ncompatible = 'guestbook'\n[[component]]\nname = 'root'\nkind = 'rootfs'\ntree = "
        "'tree'\n");
  example.shell("mkdir tree; fakeroot -s owners tar -xf root.tar -C tree");
  const auto timed = [&](const char* script) {
    return [&example, script] { return seconds_for([&] { example.shell(script); }); };
  };
  const auto making = medians(3, {timed("fakeroot -i owners sh -e recipe"),
                                  timed("tallyupdate image image.toml --key key.pem --output disk.img")});
  print({"Making the example's disk, with verity", "s", making[1], "the same steps by hand", making[0], 1});

  for (const std::string has_verity : {"false", "true"}) {
    write(example / "test/etc/tallyboot/update.toml", "compatible = 'guestbook'\n");
    example.describe("1.0", {}, "verity = " + has_verity + "\n");
    example.describe_image("1.0", "bench");
    example.shell("tallyupdate image image.toml --key key.pem --output " + has_verity);
    time_boot(example, has_verity);
  }
  const auto boots =
      medians(3, {[&] { return time_boot(example, "false"); }, [&] { return time_boot(example, "true"); }});
  print({"Its boot with verity", "s", boots[1], "itself, without", boots[0], 1.25});
}

}  // namespace tally::test
