// Puts one Debian guest through good and bad releases, rollbacks and power cuts, in a seeded order.
// Usage: soak SEED STEPS

#include <nlohmann/json.hpp>

#include <chrono>
#include <iostream>
#include <map>
#include <random>
#include <thread>

#include "shared/text.hpp"
#include "test/harness/releases.hpp"
#include "userspace/base/format.hpp"

namespace tally::test {
namespace {

using Milliseconds = std::chrono::milliseconds;

enum class Quality { Good, Bad };

// Each release has a kernel, a root and a service. Those that two releases share need no reboot.
struct Offer {
  std::string version;
  Quality quality;
  std::string kernel;
  std::string root;
  std::string kernel_options = {};
  std::string service = "systemd-notify --ready; exec sleep infinity";
};

std::vector<Offer> all_offers() {
  return {{"a1", Quality::Good, "a", "1"},
          {"a1.1", Quality::Good, "a", "1"},
          {"a2", Quality::Good, "a", "2"},
          {"b1", Quality::Good, "b", "1"},
          {"b2", Quality::Good, "b", "2"},
          {"panics", Quality::Bad, "c", "2", "rdinit=/gone root=/dev/gone panic=-1"},
          {"sick-kernel", Quality::Bad, "d", "1", "sick"},
          {"sick-root", Quality::Bad, "a", "sick"},
          {"dead-service", Quality::Bad, "a", "1", "", "exit 1"}};
}

// It says "settled" unless a transaction is still open, which must then lead to another boot.
constexpr std::string_view kSettle =
    "systemctl is-system-running --wait >/dev/null; "
    "tail -f -s 0.2 --pid $(systemctl show -P MainPID tallyboot-update | sed s/^0$/999999/) /dev/null; "
    "tallyupdate status --json=short </dev/null | grep -q '\"phase\":\"idle\"' && echo settled\n";

constexpr std::string_view kMeasure = R"(du -sk /efi /var/lib/tallyboot | cut -f 1;)"
                                      R"(cat /sys/firmware/efi/efivars/{Tallyboot,Loader,Boot}* | wc -c)";

struct Usage {
  uint64_t esp_kibibytes = 0;
  uint64_t store_kibibytes = 0;
  uint64_t variable_bytes = 0;
};

void ensure(bool holds, const std::string& fault) {
  if (!holds) throw std::runtime_error(fault);
}

class Soak {
 public:
  explicit Soak(unsigned seed) : random_(seed) {
    std::map<std::string, std::string> roots;
    roots["1"] = releases_.root("1");
    for (const char* name : {"2", "sick"}) {
      releases_.run_as_root(format_text("cp -a 1 {0}; echo {0} >{0}/etc/release; touch {0}/{0}", name));
      roots[name] = format_text(
          "[[component]]\nname = 'root'\nkind = 'rootfs'\ncompression = 'lz4'\ntree = '{}'\n", name);
    }
    write(releases_.sources / "app.service",
          "[Service]\nType=notify\nNotifyAccess=all\nExecStart=sh @TREE@/run\n");
    for (const Offer& offer : offers_) {
      write(releases_.sources / "app/run",
            format_text("echo {} >/run/app\n{}", offer.version, offer.service));
      releases_.add(
          offer.version,
          roots[offer.root] + Releases::kernel(offer.kernel, offer.kernel_options) +
              "[[component]]\nname = 'app'\nkind = 'service'\nunit = 'app.service'\ntree = 'app'\n");
    }
    releases_.start_guest();
    begin("tallyupdate install /mnt/a1");
    first_install_ = settle();
    check({"a1"});
    // This leaves room for the previous release, one failed kernel, and the histories.
    const Usage first = measure();
    limit_ = {2 * first.esp_kibibytes, 2 * first.store_kibibytes + 1024, first.variable_bytes + 1024};
  }

  // Returns what happened.
  std::string step() {
    const size_t choice = random_() % (offers_.size() + 2);
    const Offer& target =
        choice < offers_.size() ? offers_[choice] : find(previous_.empty() ? installed_ : previous_);
    const std::string command =
        choice < offers_.size() ? "install --force /mnt/" + target.version : "rollback";
    const bool is_cut = random_() % 3 == 0;
    // The cut may fall anywhere in the step, however fast this machine is.
    Milliseconds& longest = longest_.try_emplace(command, first_install_).first->second;
    const Milliseconds moment = longest * static_cast<int>(random_() % 1000) / 1000;

    data_ += decimal(++steps_) + "\n";
    guest_.must(format_text("echo {} >>/home/data && sync /home /home/data", steps_));
    begin("tallyupdate " + command);
    if (is_cut) {
      // Here the passing of time is the event.
      std::this_thread::sleep_for(moment);
      guest_.start();
      settle();
    } else {
      longest = std::max(longest, settle());
    }

    Strings allowed;
    if (target.quality == Quality::Good) allowed.push_back(target.version);
    if (target.quality == Quality::Bad || is_cut) allowed.push_back(installed_);
    check(allowed);
    const Usage usage = measure();
    const std::string figures = format_text("ESP {} KiB, store {} KiB, variables {} bytes",
                                            usage.esp_kibibytes, usage.store_kibibytes, usage.variable_bytes);
    ensure(usage.esp_kibibytes <= limit_.esp_kibibytes && usage.store_kibibytes <= limit_.store_kibibytes &&
               usage.variable_bytes <= limit_.variable_bytes,
           "something has grown: " + figures);
    return format_text("{}{}: on {}; {}", command,
                       is_cut ? format_text(", cut after {} ms", moment.count()) : "", installed_, figures);
  }

  std::string console_tail() {
    constexpr size_t kShownBytes = 8000;
    const std::string& all = guest_.console().transcript();
    return all.substr(all.size() - std::min(all.size(), kShownBytes));
  }

 private:
  const Offer& find(const std::string& version) const {
    const auto offer = std::ranges::find(offers_, version, &Offer::version);
    ensure(offer != offers_.end(), "no release is named '" + version + "'");
    return *offer;
  }

  void begin(const std::string& command) {
    guest_.must("mountpoint -q /mnt || mount -r /dev/vdc /mnt");
    guest_.shell_port().send(concat({command, " </dev/null 2>&1 | cat >/dev/console; ", kSettle}));
  }

  // Returns how long it took.
  Milliseconds settle() {
    const auto start = std::chrono::steady_clock::now();
    for (std::string line; line != "settled\n";) {
      line = guest_.shell_port().await("\n");
      if (contains(line, "booted: ")) guest_.shell_port().send(kSettle);
    }
    return std::chrono::duration_cast<Milliseconds>(std::chrono::steady_clock::now() - start);
  }

  void check(const Strings& allowed) {
    const auto status = nlohmann::json::parse(guest_.must("tallyupdate status --json"));
    installed_ = status.at("version");
    previous_ = status.contains("previous") && status["previous"].is_string() ? status["previous"] : "";
    ensure(std::ranges::count(allowed, installed_) > 0, "the wrong release is installed: " + status.dump());
    const Offer& offer = find(installed_);
    const std::string running = guest_.must(
        "systemctl is-system-running --wait; systemctl is-active app; sed 's/.*version=//; s/ .*//' "
        "/proc/cmdline; "
        "cat /etc/release /run/app; touch /home/data; cat /home/data");
    ensure(running ==
               format_text("running\nactive\n{}\n{}\n{}\n{}", offer.kernel, offer.root, offer.version, data_),
           format_text("release {} is not what runs, or its data is not whole:\n{}", installed_, running));
  }

  Usage measure() {
    const Strings figures = lines_of(guest_.must(std::string(kMeasure)));
    return {std::stoull(figures.at(0)), std::stoull(figures.at(1)), std::stoull(figures.at(2))};
  }

  std::mt19937 random_;
  const std::vector<Offer> offers_ = all_offers();
  Guest guest_;
  Releases releases_{guest_, "tries = 2\n[rootfs]\npersistent = ['/home']\n[services]\nstable_for = '1s'\n"};
  std::string installed_;
  std::string previous_;
  std::string data_;
  size_t steps_ = 0;
  Usage limit_;
  Milliseconds first_install_{};
  std::map<std::string, Milliseconds> longest_;
};

}  // namespace
}  // namespace tally::test

int main(int count, char** words) try {
  if (count != 3) throw std::runtime_error("give a seed and a number of steps");
  const size_t steps = std::stoul(words[2]);
  tally::test::Soak soak(static_cast<unsigned>(std::stoul(words[1])));
  for (size_t step = 1; step <= steps; ++step) {
    std::cout << step << ": " << std::flush;
    try {
      std::cout << soak.step() << '\n';
    } catch (const std::exception&) {
      std::cout << "the console ends with:\n" << soak.console_tail() << '\n';
      throw;
    }
  }
  std::cout << "All " << steps << " steps ended on one whole release.\n";
  return 0;
} catch (const std::exception& error) {
  std::cerr << "The soak failed: " << error.what() << '\n';
  return 1;
}
