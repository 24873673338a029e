// Payloads: writing a partition's image beside SWUpdate and a plain pipe, and the size of an increment.

#include "shared/text.hpp"
#include "test/bench/publisher.hpp"
#include "test/bench/table.hpp"
#include "test/harness/swu_file.hpp"
#include "userspace/base/format.hpp"

namespace tally::test {
namespace {

// A device whose two partitions are files. The image is the guest's root file system, over and over.
class ImageWriter {
 public:
  // What the slot holds before a run. `MostlySame` changes every twentieth MiB of the last run's result.
  enum class Slot { AllDifferent, MostlySame };

  explicit ImageWriter(uint64_t mebibytes) : mebibytes_(mebibytes) {
    here_.shell(
        format_text("while cat $2; do :; done | head -c {}M >image; cp --sparse=never image 1; truncate -r "
                    "image 0",
                    mebibytes));
    payload_ = here_.bundle("kind = 'partition'\nimage = 'image'\n");
    here_.shell("$1 sign bundle --key key.pem --output bundle.tally");
    write(here_ / "controller",
          "case $1 in partitions) printf '%s\\n' ${0%/*}/0 ${0%/*}/1 ;; current | main) echo 0 ;; esac\n");
    keep_images(true);
    write(here_ / "device/etc/tallyboot/health.toml", "no_failed_units = false\n");
  }

  void keep_images(bool keeps) const {
    write(here_ / "device/etc/tallyboot/update.toml",
          format_text("compatible = 'bench'\n[slots]\nkeep_images = {}\ncontroller = ['sh', '{}']\n", keeps,
                      (here_ / "controller").native()));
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

  // The same check as ours: the disk is read past the cache, and hashed.
  Strings with_read_back(Strings command) const {
    command.insert(command.begin(),
                   {"sh", "-ec", R"("$@"; sync $0; dd if=$0 bs=1M iflag=direct | openssl sha256)", target()});
    return command;
  }

  // Until the image is on the disk, also if the command leaves that to the kernel.
  double seconds(Strings command, Slot slot = Slot::AllDifferent) const {
    const std::string count = format_text("mebibytes={}; ", mebibytes_);
    here_.shell(count +
                (slot == Slot::AllDifferent
                     ? "yes | dd of=1 bs=1M count=$mebibytes iflag=fullblock oflag=direct conv=notrunc"
                     : "for at in $(seq 10 20 $((mebibytes - 1))); do "
                       "yes | dd of=1 bs=1M seek=$at count=1 iflag=fullblock conv=notrunc; done"));
    here_.shell(
        "rm -rf device/var; sync; dd if=1 iflag=nocache count=0; cat bundle/* bundle.tally >/dev/null");
    command.insert(command.begin(), {"time", "-f", "%M\n%O", "-o", here_ / "usage"});
    const double taken = seconds_for([&] {
      must_run(command);
      must_run({"sync", target()});
    });
    here_.shell("cmp image 1");
    return taken;
  }

  // These two are of the last command.
  double peak_mebibytes() const { return std::stod(lines_of(read(here_ / "usage")).at(0)) / 1024; }
  double written_mebibytes() const { return std::stod(lines_of(read(here_ / "usage")).at(1)) / 2048; }

 private:
  uint64_t mebibytes_;
  Publisher here_;
  Path payload_;
};

}  // namespace

void bench_image() {
  constexpr size_t kRuns = 3;
  const ImageWriter small(200);
  small.seconds(small.tallyupdate());
  const ImageWriter large(2048);
  const SwuFile swu(large.payload(), large.target(), true);
  const Strings swupdate = swu.swupdate({"-i", swu.file()});
  double directory_peak = 0;
  const auto from_directory = [&] {
    const double taken = large.seconds(large.tallyupdate());
    directory_peak = large.peak_mebibytes();
    return taken;
  };
  const auto times =
      medians(kRuns, {[&] { return large.seconds(large.with_read_back(swupdate)); },
                      [&] { return large.seconds(swupdate); }, [&] { return large.seconds(large.pipe()); },
                      from_directory, [&] { return large.seconds(large.tallyupdate("bundle.tally")); }});
  print({"Installing a 2 GiB image", "s", times[3], "SWUpdate, and then a read-back", times[0], 1});
  print({"The same", "s", times[3], "SWUpdate alone", times[1], 1.2});
  print({"The same", "s", times[3], "`zstd -dc` into `dd`", times[2], 1.5});
  print({"Its peak memory", "MiB", directory_peak, "the limit", 32, 1});
  print({"The same", "MiB", directory_peak, "itself, for 200 MiB", small.peak_mebibytes(), 1.1});

  small.seconds(small.tallyupdate("bundle.tally"));
  print({"Installing it from one file", "s", times[4], "from a directory", times[3], 1});
  print({"Its peak memory", "MiB", large.peak_mebibytes(), "the limit", 32, 1});
  print({"The same", "MiB", large.peak_mebibytes(), "itself, for 200 MiB", small.peak_mebibytes(), 1.1});

  large.keep_images(false);
  const auto direct =
      medians(kRuns, {[&] { return large.seconds(large.tallyupdate()); },
                      [&] { return large.seconds(large.tallyupdate(), ImageWriter::Slot::MostlySame); }});
  print({"Installing it with `keep_images = false`", "s", direct[0], "SWUpdate alone", times[1], 1.2});
  print({"The same, into a slot that holds 95% of it", "s", direct[1], "into one that holds none", direct[0],
         0.5});
  print({"Its writes", "MiB", large.written_mebibytes(), "the image", 2048, 0.05});
}

// Every tenth of the guest's programs changes.
void bench_increment() {
  const Publisher here;
  here.shell(R"(mkdir -p old/usr; debugfs -R 'rdump /usr/bin old/usr' $2
for file in sbin/init etc/os-release usr/lib/systemd/system/tallyboot-update.service; do install -D /dev/null old/$file; done
cp -a old new; cd new
find . -type f | sort | awk 'NR % 10 == 0' | tee ../changed | while read -r file; do echo >>$file; done
tar -c -T ../changed | zstd -9 >../changed.zst)");
  const auto kibibytes = [](const Path& file) { return static_cast<double>(file_size(file)) / 1024; };
  const Path payload = here.bundle("kind = 'rootfs'\ntree = 'new'\nbase = 'old'\nfull = false\n");
  print({"An increment, with its manifest", "KiB", kibibytes(payload) + kibibytes(here / "bundle/manifest"),
         "the changed files, by `tar` and `zstd -9`", kibibytes(here / "changed.zst"), 1.2});
}

}  // namespace tally::test
