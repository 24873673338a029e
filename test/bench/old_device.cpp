// Whether a device slows down with the releases that it has seen.

#include "shared/text.hpp"
#include "test/bench/publisher.hpp"
#include "test/bench/table.hpp"
#include "test/harness/nginx.hpp"
#include "userspace/base/format.hpp"

namespace tally::test {
namespace {

// It has installed that many releases of one module, and its server offers the last.
class OldDevice {
 public:
  explicit OldDevice(size_t releases) {
    server_.serve();
    write(here_ / "device/etc/tallyboot/update.toml",
          format_text("compatible = 'bench'\n[server]\nurl = '{}'\n", server_.url()));
    write(here_ / "device/etc/tallyboot/health.toml", "no_failed_units = false\nstable_for = '0s'\n");
    write(here_ / "device/usr/share/mender/modules/v3/nothing", "#!/bin/sh\n");
    here_.shell(format_text(R"(chmod +x device/usr/share/mender/modules/v3/nothing
for version in $(seq {}); do
  echo $version >file
  printf '%s\n' "version = '$version'" "compatible = 'bench'" '[[component]]' "name = 'it'" "kind = 'module'" \
    "module = 'nothing'" "files = ['file']" >release.toml
  rm -rf bundle; $1 bundle release.toml --key key.pem --output bundle; $1 --root device install bundle
done >/dev/null)",
                            releases));
    server_.publish(here_ / "bundle");
  }

  Trial milliseconds_for(const Strings& words) const {
    Strings command{project_path("build/bin/tallyupdate"), "--root", here_ / "device"};
    command.insert(command.end(), words.begin(), words.end());
    return [command] { return 1000 * seconds_for([&] { must_run(command); }); };
  }

 private:
  Publisher here_;
  Nginx server_;
};

}  // namespace

void bench_old_device() {
  const OldDevice old(1000);
  const OldDevice young(10);
  const auto times = medians(51, {old.milliseconds_for({"status"}), young.milliseconds_for({"status"}),
                                  old.milliseconds_for({"poll"}), young.milliseconds_for({"poll"})});
  print({"`tallyupdate status` after 1,000 releases", "ms", times[0], "after 10", times[1], 1.1});
  print({"A poll that finds nothing, after 1,000 releases", "ms", times[2], "after 10", times[3], 1.1});
}

}  // namespace tally::test
