// Payloads: writing a partition's image beside SWUpdate and a plain pipe, and the size of an increment.
#include <fmt/format.h>

#include "shared/text.hpp"
#include "test/bench/publisher.hpp"
#include "test/bench/table.hpp"
#include "test/harness/swu_file.hpp"

namespace tally::test {
namespace {

// A device whose two partitions are files. The image is the guest's root file system, over and over.
class ImageWriter {
 public:
  explicit ImageWriter(uint64_t mebibytes) {
    here_.shell(
        fmt::format("while cat $2; do :; done | head -c {}M >image; cp --sparse=never image 1; truncate -r "
                    "image 0",
                    mebibytes));
    payload_ = here_.bundle("kind = 'partition'\nimage = 'image'\n");
    here_.shell("$1 sign bundle --key key.pem --output bundle.tally");
    write(here_ / "controller",
          "case $1 in partitions) printf '%s\\n' ${0%/*}/0 ${0%/*}/1 ;; current | main) echo 0 ;; esac\n");
    write(here_ / "device/etc/tallyboot/update.toml",
          fmt::format("compatible = 'bench'\n[slots]\ncontroller = ['sh', '{}']\n",
                      (here_ / "controller").native()));
    write(here_ / "device/etc/tallyboot/health.toml", "no_failed_units = false\n");
  }

  const Path& payload() const { return payload_; }
  Path target() const { return here_ / "1"; }

  Strings tallyupdate(const std::string& bundle = "bundle") const {
    return {project_path("build/bin/tallyupdate"),
            "--root",
            here_ / "device",
            "install",
            here_ / bundle,
            "--reboot=none"};
  }
  Strings pipe() const {
    return {"sh", "-c", "zstd -dc $0 | dd of=$1 bs=1M iflag=fullblock conv=fsync,notrunc", payload_,
            target()};
  }

  // Until the image is on the disk, also if the command leaves that to the kernel.
  double seconds(Strings command) const {
    here_.shell(
        "rm -rf device/var; dd if=/dev/zero of=1 bs=1M count=8 conv=notrunc; sync; dd if=1 iflag=nocache "
        "count=0; cat bundle/* bundle.tally >/dev/null");
    command.insert(command.begin(), {"time", "-f", "%M", "-o", here_ / "peak"});
    const double taken = seconds_for([&] {
      must_run(command);
      must_run({"sync", target()});
    });
    here_.shell("cmp image 1");
    return taken;
  }

  // Of the last command.
  double peak_mebibytes() const { return std::stod(read(here_ / "peak")) / 1024; }

 private:
  Publisher here_;
  Path payload_;
};

}  // namespace

void bench_image() {
  const ImageWriter small(200);
  small.seconds(small.tallyupdate());
  const ImageWriter large(2048);
  const SwuFile swu(large.payload(), large.target(), true);
  const auto times = medians(
      5, {[&] {
            return large.seconds(swu.swupdate({"-i", swu.file()}));
          },
          [&] { return large.seconds(large.pipe()); }, [&] { return large.seconds(large.tallyupdate()); }});
  print({"Installing a 2 GiB image", "s", times[2], "SWUpdate", times[0], 1});
  print({"The same", "s", times[2], "`zstd -dc` into `dd`", times[1], 1.5});
  print({"Its peak memory", "MiB", large.peak_mebibytes(), "the limit", 32, 1});
  print({"The same", "MiB", large.peak_mebibytes(), "itself, for 200 MiB", small.peak_mebibytes(), 1.1});

  small.seconds(small.tallyupdate("bundle.tally"));
  const auto forms = medians(5, {[&] { return large.seconds(large.tallyupdate()); },
                                 [&] { return large.seconds(large.tallyupdate("bundle.tally")); }});
  print({"Installing a 2 GiB image from one file", "s", forms[1], "from a directory", forms[0], 1});
  print({"Its peak memory", "MiB", large.peak_mebibytes(), "the limit", 32, 1});
  print({"The same", "MiB", large.peak_mebibytes(), "itself, for 200 MiB", small.peak_mebibytes(), 1.1});
}

// Every tenth of the guest's programs changes.
void bench_increment() {
  const Publisher here;
  here.shell(R"(mkdir -p old/usr; debugfs -R 'rdump /usr/bin old/usr' $2; cp -a old new; cd new
find . -type f | sort | awk 'NR % 10 == 0' | tee ../changed | while read -r file; do echo >>$file; done
tar -c -T ../changed | zstd -9 >../changed.zst)");
  const auto kibibytes = [](const Path& file) { return static_cast<double>(file_size(file)) / 1024; };
  const Path payload = here.bundle("kind = 'rootfs'\ntree = 'new'\nbase = 'old'\n");
  print({"An increment, with its manifest", "KiB", kibibytes(payload) + kibibytes(here / "bundle/manifest"),
         "the changed files, by `tar` and `zstd -9`", kibibytes(here / "changed.zst"), 1.2});
}

}  // namespace tally::test
