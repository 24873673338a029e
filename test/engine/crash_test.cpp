// Whatever strikes at whichever step, the device ends on all of the old release or all of the new.
#include <gmock/gmock.h>

#include <deque>
#include <iostream>
#include <unordered_set>

#include "test/engine/fake_device.hpp"

namespace tally::test {
namespace {

using update::Phase;

enum class Plan { Commits, Fails, RollsBack };

struct Story {
  const char* name;
  Kinds kinds;
  Plan plan;
  // What is wrong with the release that fails.
  Versions faults = {};
  // The application migrates its data, and a rollback is asked to restore it.
  bool has_data = false;
  bool bypasses_store = false;
};

// NOLINTNEXTLINE(readability-identifier-naming): GoogleTest's name
void PrintTo(const Story& story, std::ostream* stream) {
  *stream << story.name;
}

// The device has release 1. The story takes it to 2, which a rollback finds kept from before.
class Crashes : public testing::TestWithParam<Story> {
 protected:
  Crashes() {
    FakeDevice device(GetParam().has_data         ? FakeDevice::with_data()
                      : GetParam().bypasses_store ? FakeDevice::without_room_for_images()
                                                  : FakeDevice::blank(kinds.contains(Kind::Partition)));
    device.settle();
    Versions wanted = GetParam().faults;
    wanted.merge(all_at(kinds, "2"));
    device.publish("1", all_at(kinds, "1"));
    if (GetParam().plan == Plan::RollsBack) {
      device.publish("2", wanted);
      device.install("2");
      device.settle();
    }
    device.install("1");
    device.settle();
    if (GetParam().plan != Plan::RollsBack) {
      device.publish("2", wanted, [&](update::Manifest& manifest) {
        for (update::ComponentSpec& spec : manifest.release.components) {
          if (spec.kind == "rootfs" && !kinds.contains(Kind::Entry))
            spec.fields["base"] = device.journal().installed().find("rootfs")->fields.at("root");
        }
      });
    }
    EXPECT_EQ(device.versions(kinds), all_at(kinds, "1"));
    start = device.files.after(Crash::Kill);
    if (GetParam().has_data)
      data = {{"1", device.data()}, {"2", GetParam().plan == Plan::RollsBack ? "2" : "1 2"}};
  }

  void update(FakeDevice& device) const {
    watch_data(device);
    try {
      if (GetParam().plan == Plan::RollsBack) {
        device.engine()
            ->rollback(update::RebootMode::Auto, data.empty() ? update::Data::Stays : update::Data::GoesBack)
            .value();
      } else {
        device.install("2", {.force = update::Force::EvenIfFailed});
      }
    } catch (const Error& error) {
      device.messages.emplace_back(error.what());
    }
  }

  void watch_data(FakeDevice& device) const {
    device.on_open = [&](const std::string& version) {
      if (version == "1" && device.data() != data.at("1"))
        throw std::logic_error("release 1 met " + device.data());
    };
  }

  // No boot may pair a kernel, a root or a service with another release's.
  void watch_boots(FakeDevice& device) const {
    device.on_boot = [&] {
      std::set<bool> ages;
      for (const auto& [kind, version] : device.versions(kinds)) {
        if (kind != Kind::Module && !version.empty() && *kinds.rbegin() >= Kind::Rootfs)
          ages.insert(version == "1");
      }
      if (ages.size() > 1)
        throw std::logic_error("a boot ran " + testing::PrintToString(device.versions(kinds)));
    };
  }

  // The release that the device ends on, and still has after one more power cut. Throws if it is not whole.
  std::string recover(FakeDevice& device) const {
    const update::Journal before = device.journal();
    const bool was_committed = before.installed().version == "2" ||
                               (before.transaction && before.transaction->phase == Phase::Finalizing);
    watch_boots(device);
    watch_data(device);
    device.settle();
    device.files.before_change = [](const Path&) {};
    std::string version = device.journal().installed().version;
    if (was_committed && version != "2") throw std::logic_error("a commit was undone");
    if (GetParam().plan == Plan::Fails && version != "1")
      throw std::logic_error("a bad release was committed");
    require_whole(device, version);
    device.cut_power();
    device.settle();
    require_whole(device, version);
    return version;
  }

  void require_whole(FakeDevice& device, const std::string& version) const {
    if (device.journal().transaction) throw std::logic_error("the transaction is still open");
    if (!device.is_ready) throw std::logic_error("boot-complete.target is held back");
    if (!data.empty() && device.data() != data.at(version))
      throw std::logic_error(version + " is installed, with the data " + device.data());
    if (device.versions(kinds) != all_at(kinds, version))
      throw std::logic_error(version + " is installed, but it runs " +
                             testing::PrintToString(device.versions(kinds)));
    for (const char* action : {"do_update", "updated", "do_apply", "failed"}) {
      if (device.files.exists(Path("/var/state/rootfs") / action))
        throw std::logic_error(std::string(action) + " is left");
    }
    for (const uint32_t slot : {0U, 1U}) {
      if (kinds.contains(Kind::Partition) && device.firmware.version_in(slot) != version)
        throw std::logic_error("the partitions are not synchronised");
    }
  }

  // Reports the first few failures, with what the engine said.
  void attempt(FakeDevice& device, const std::string& where, const std::function<std::string()>& run) {
    try {
      ++endings[run()];
    } catch (const std::exception& error) {
      if (++failures <= 3)
        ADD_FAILURE() << where << ": " << error.what() << testing::PrintToString(device.messages);
    }
  }

  // Runs the story once for each of its points, with `strike` called at that one. Gives their number.
  size_t at_each_point(const std::function<void(FakeDevice&, const Path&)>& strike) {
    for (size_t target = 1;; ++target) {
      FakeDevice device(start.after(Crash::Kill));
      size_t points = 0;
      device.files.before_change = [&](const Path& point) {
        if (++points == target) strike(device, point);
      };
      attempt(device, "point " + decimal(target), [&] {
        update(device);
        return recover(device);
      });
      if (points < target) return points;
    }
  }

  void report(const std::string& text) {
    std::cout << "note: " << GetParam().name << ": " << text << "; " << endings["1"] << " ended old, "
              << endings["2"] << " new\n";
    EXPECT_GT(endings["1"], 0U);
    EXPECT_EQ(endings["2"] > 0, GetParam().plan != Plan::Fails);
  }

  struct Remains {
    FakeFileSystem files;
    std::string where;
  };

  // Adds what each kind of crash leaves at each point of the device's runs, unless that state is known.
  void collect(FakeDevice& device, const std::string& where, std::deque<Remains>& found) {
    device.files.before_change = [&, where](const Path& point) {
      for (const Crash crash : kCrashes) {
        ++crash_points;
        if (!known.insert(device.files.fingerprint_after(crash)).second) continue;
        found.push_back(
            {device.files.after(crash), concat({where, "crash ", decimal(static_cast<size_t>(crash)),
                                                " before ", point.native(), "; "})});
      }
    };
  }

  std::deque<Remains> first_crashes() {
    std::deque<Remains> found;
    FakeDevice device(start.after(Crash::Kill));
    collect(device, "", found);
    update(device);
    EXPECT_EQ(recover(device), GetParam().plan == Plan::Fails ? "1" : "2");
    return found;
  }

  enum class Depth { Once, Twice };

  void crash_everywhere(Depth depth) {
    std::deque<Remains> once = first_crashes();
    const size_t first_points = crash_points;
    for (Remains& first : once) {
      std::deque<Remains> twice;
      FakeDevice device(std::move(first.files));
      if (depth == Depth::Twice) collect(device, first.where, twice);
      attempt(device, first.where, [&] {
        // Nothing that is left over may keep the release out.
        if (std::string version = recover(device); version == "2" || GetParam().plan == Plan::Fails)
          return version;
        update(device);
        if (recover(device) != "2") throw std::logic_error("the release no longer installs");
        return std::string("1");
      });
      for (Remains& second : twice) {
        FakeDevice again(std::move(second.files));
        attempt(again, second.where, [&] { return recover(again); });
      }
    }
    report(concat({decimal(first_points), " crashes, and ", decimal(crash_points - first_points),
                   " more in recoveries, left ", decimal(known.size()), " different states"}));
  }

  const Kinds& kinds = GetParam().kinds;
  FakeFileSystem start;
  // The data that each release must end with.
  std::map<std::string, std::string> data;
  std::unordered_set<size_t> known;
  std::map<std::string, size_t> endings;
  size_t crash_points = 0;
  size_t failures = 0;
};

using RepeatedCrashes = Crashes;

TEST_P(Crashes, AtEveryPoint) {
  crash_everywhere(Depth::Once);
}

TEST_P(RepeatedCrashes, AtEveryPointAndAgainDuringTheRecovery) {
  crash_everywhere(Depth::Twice);
}

TEST_P(Crashes, WithAnErrorAtEachWriteOrCall) {
  const size_t points =
      at_each_point([](FakeDevice&, const Path& point) { throw Error(point.string() + ": I/O error"); });
  report(decimal(points) + " errors");
}

TEST_P(Crashes, WithADiskThatFillsUpAtEachPointAndStaysFull) {
  const size_t points = at_each_point([](FakeDevice& device, const Path&) {
    for (const char* top : {"/var", "/esp"}) {
      if (device.files.exists(top)) device.files.fill_up(top);
    }
  });
  report(decimal(points) + " full disks");
}

TEST_P(Crashes, WithAFileOfTheJournalDamagedAfterEachCrash) {
  size_t damages = 0;
  for (const Remains& remains : first_crashes()) {
    for (const Path file : {"/var/state/update/journal", "/var/state/update/journal.copy"}) {
      FakeDevice device(remains.files.after(Crash::Kill));
      std::string text = device.files.get(file);
      const size_t place = ++damages * 37 % text.size();
      text[place] ^= 1;
      device.files.put(file, damages % 3 == 0 ? text.substr(0, place) : text);
      attempt(device, remains.where + file.string(), [&] { return recover(device); });
    }
  }
  report(decimal(damages) + " damaged journals");
}

TEST_P(Crashes, WithEachWriteReadingBackWrong) {
  size_t target = 1;
  size_t writes = 1;
  for (; writes >= target - 1; ++target) {
    FakeDevice device(start.after(Crash::Kill));
    writes = 0;
    device.files.garbles = [&] { return ++writes == target; };
    attempt(device, "write " + decimal(target), [&] {
      update(device);
      return recover(device);
    });
  }
  // A service that rolls back finds its tree unpacked, so there is no payload to read back.
  const bool writes_payloads = GetParam().plan != Plan::RollsBack || kinds != Kinds{Kind::Service};
  EXPECT_EQ(writes > 0, writes_payloads);
  EXPECT_EQ(endings["1"] > 0, writes_payloads);
}

const Kinds kWithKernel{Kind::Module, Kind::Service, Kind::Rootfs, Kind::Entry};
const Kinds kWithPartition{Kind::Module, Kind::Service, Kind::Rootfs, Kind::Partition};
const Kinds kWithSoftReboot{Kind::Module, Kind::Service, Kind::Rootfs};
const Kinds kWithoutReboot{Kind::Module, Kind::Service};

const std::vector<Story> kStories{
    {"Kernel", kWithKernel, Plan::Commits},
    {"SickKernel", kWithKernel, Plan::Fails, {{Kind::Entry, "sick"}}},
    {"UnmountableRoot", kWithKernel, Plan::Fails, {{Kind::Rootfs, "dead"}}},
    {"Rollback", kWithKernel, Plan::RollsBack},
    {"Partition", kWithPartition, Plan::Commits},
    {"SickPartition", kWithPartition, Plan::Fails, {{Kind::Partition, "sick"}}},
    {"DirectPartition", {Kind::Module, Kind::Partition}, Plan::Commits, {}, false, true},
    {"SickDirectPartition", {Kind::Partition}, Plan::Fails, {{Kind::Partition, "sick"}}, false, true},
    {"SoftReboot", kWithSoftReboot, Plan::Commits},
    {"SickSoftReboot", kWithSoftReboot, Plan::Fails, {{Kind::Rootfs, "sick"}}},
    {"NoReboot", kWithoutReboot, Plan::Commits},
    {"Config", {Kind::Config, Kind::Rootfs}, Plan::Commits},
    {"SickConfig", {Kind::Service, Kind::Config}, Plan::Fails, {{Kind::Config, "sick"}}},
    {"RootWithData", {Kind::Rootfs}, Plan::Commits, {}, true},
    {"SickRootWithData", {Kind::Rootfs}, Plan::Fails, {{Kind::Rootfs, "sick"}}, true},
    {"KernelWithData", {Kind::Rootfs, Kind::Entry}, Plan::Commits, {}, true},
    {"SickKernelWithData", {Kind::Rootfs, Kind::Entry}, Plan::Fails, {{Kind::Entry, "sick"}}, true},
    {"ServiceWithData", {Kind::Service}, Plan::Commits, {}, true},
    {"SickServiceWithData", {Kind::Service}, Plan::Fails, {{Kind::Service, "sick"}}, true},
    {"RollbackOfData", {Kind::Service}, Plan::RollsBack, {}, true},
    {"DeadService", kWithoutReboot, Plan::Fails, {{Kind::Service, "dead"}}}};

// Crashing again at every point of every recovery can take minutes. So one story for each way to reboot does
// it, and the stories with data, which are short.
std::vector<Story> stories_to_crash_twice() {
  std::vector<Story> stories = kStories;
  std::erase_if(stories, [](const Story& story) {
    return !story.has_data &&
           !std::set<std::string>{"Kernel", "Partition", "SickSoftReboot"}.contains(story.name);
  });
  return stories;
}

INSTANTIATE_TEST_SUITE_P(Engine, Crashes, testing::ValuesIn(kStories), testing::PrintToStringParamName());
INSTANTIATE_TEST_SUITE_P(Engine, RepeatedCrashes, testing::ValuesIn(stories_to_crash_twice()),
                         testing::PrintToStringParamName());

}  // namespace
}  // namespace tally::test
