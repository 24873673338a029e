// What a release stored must open in every later one. Samples are added, and never changed.
#include <gmock/gmock.h>

#include "shared/bytes.hpp"
#include "shared/nvram_counters.hpp"
#include "shared/report.hpp"
#include "shared/text.hpp"
#include "shared/watchdog/defaults.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/base/json.hpp"
#include "userspace/esp/loader/loader_trial.hpp"
#include "userspace/files/linux_file_system.hpp"
#include "userspace/trial/history/history.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/root/root_directory.hpp"
#include "userspace/update/state/journal.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;

std::string sample(const std::string& name) {
  return read(project_path("test/samples") / name);
}

TEST(Formats, RenameNoteVersion1) {
  FakeStorage storage;
  storage.esp.put(std::string(kRenameNotePath), sample("renaming-v1"));
  EXPECT_EQ(storage.catalog().entries.at(0).image, "/linux");
  EXPECT_TRUE(repair(storage.esp, pending_rename(storage.esp).value()));
  EXPECT_THAT(storage.esp.entries(), ElementsAre("k+2-1.conf"));
}

TEST(Formats, ATornRenameNoteIsNoNote) {
  const std::string whole = sample("renaming-v1");
  for (size_t size = 0; size < whole.size(); ++size) {
    FakeVolume volume;
    volume.put(std::string(kRenameNotePath), whole.substr(0, size) + std::string(whole.size(), '?'));
    EXPECT_FALSE(pending_rename(volume)) << size;
  }
}

TEST(Formats, CountersVersion1) {
  FakeStorage storage;
  storage.esp.add_entry("k+3");
  storage.variables.put(var::kCounters, sample("counters-v1"));
  EXPECT_EQ(storage.catalog().entries.at(0).file.name.file_name(), "k+1-2.conf");
}

TEST(Formats, NewerCountersAreLeftAlone) {
  FakeVariables variables;
  variables.put(var::kCounters, "tallyboot-counters\t2\n");
  EXPECT_FALSE(save_nvram_counters({}, variables));
  EXPECT_EQ(variables.faults.writes(), 0U);
}

TEST(Formats, WatchdogDefaultsVersion1) {
  FakeVolume esp;
  esp.put(std::string(kWatchdogDefaultsPath), sample("watchdog-v1") + "device\ttco\t5\na later row\n");
  const WatchdogDefaults defaults = WatchdogDefaults::read(esp);
  EXPECT_EQ(defaults.device.value().seconds, 180U);
  EXPECT_EQ(defaults.serialize(), sample("watchdog-v1"));
}

TEST(Formats, ReportVersion1) {
  const Report report = Report::parse(sample("report-v1") + "a later row\tis passed over\n").value();
  EXPECT_EQ(report.watchdog->tco_port, 0x660);
  EXPECT_EQ(report.skipped.at(0).cause, "initrd not found: /initrd");
  EXPECT_EQ(report.serialize(), sample("report-v1"));
}

TEST(Formats, HistoryVersion1) {
  const History history = History::parse(sample("history-v1.json"));
  EXPECT_EQ(history.last_failure_of("new.conf")->try_number, 3U);
  EXPECT_EQ(history.serialize(), sample("history-v1.json"));
}

// A sample's directory holds its key too.
update::Manifest verified_manifest(const Path& bundle, const Strings& features) {
  Strings faults;
  const std::string text = read(bundle / "manifest");
  const auto file = update::ManifestFile::parse(text);
  file.verify(update::Trust::read(bundle, update::kDefaultPurpose, faults));
  return file.read(features);
}

TEST(Formats, BundleVersion1) {
  const Path bundle = project_path("test/samples/bundle-v1");
  const update::Manifest manifest = verified_manifest(bundle, {});
  const update::Release& release = manifest.release;
  EXPECT_EQ(concat({release.version, manifest.compatible, decimal(release.epoch), manifest.rollback_from}),
            "1.0gateway32.0");
  EXPECT_EQ(release.find("mcu")->fields.at("metadata"), R"({"a": 1})");
  EXPECT_EQ(release.find("root")->fields.at("root"), update::digest_of("hsqs"));
  EXPECT_EQ(release.find("kernel")->fields.at("options"), "quiet");

  const update::Payload& payload = release.find("app")->files.at(1);
  std::string tree;
  unpack(payload, stream_of(read(bundle / payload.file_name())),
         [&](std::string_view piece) { tree += piece; });
  const Workspace place;
  write(place / "stream", tree);
  LinuxFileSystem files;
  update::extract_tree(files, place / "stream", place / "tree");
  EXPECT_EQ(read(place / "tree/start"), "exit 0\n");
  EXPECT_EQ(must_run({"stat", "-c", "%a", place / "tree/bin/run"}), "755\n");
}

// A rewrite stores the flags that were left out, and changes nothing that was there.
void expect_only_new_flags(const Json& before, const std::string& after) {
  for (const Json& change : Json::diff(before, Json::parse(after.substr(after.find('\n')))))
    EXPECT_TRUE(change.at("op") == "add" && (change.at("value") == false || change.at("value") == Json("")))
        << change;
}

TEST(Formats, JournalVersion1) {
  const auto journal = update::Journal::parse(sample("journal-v1"));
  EXPECT_EQ(journal.installed().version, "1.0");
  EXPECT_EQ(journal.transaction.value().phase, update::Phase::Pending);
  EXPECT_EQ(describe(*journal.last_revert()),
            "release 2.0 failed, and was reverted: mcu: copy ArtifactInstall exited with 1");
  expect_only_new_flags(Json::parse(sample("journal-v1").substr(sample("journal-v1").find('\n'))),
                        journal.serialize());
}

TEST(Formats, WhatALaterReleaseAddedToTheJournalIsWrittenBack) {
  std::string body = sample("journal-v1").substr(sample("journal-v1").find('\n'));
  body.insert(body.find("\"phase\""), R"("inner":1,)").insert(2, R"("outer":2,)");
  auto journal =
      update::Journal::parse(concat({"tallyboot-journal 2 ", hexadecimal(crc32("2" + body), 8), body}));
  journal.transaction.value().phase = update::Phase::Reverting;
  EXPECT_THAT(journal.serialize(),
              testing::MatchesRegex(R"(tallyboot-journal 2 .*"outer":2.*"reverting".*"inner":1.*)"));
}

// Gives every object in the document, at any depth, a field with a value of its own.
void add_later_fields(Json& json, int& count) {
  if (!json.is_structured()) return;
  for (Json& child : json) add_later_fields(child, count);
  if (json.is_object()) json["later"] = ++count;
}

TEST(Formats, EveryObjectOfTheJournalKeepsItsUnknownFields) {
  Json json = Json::parse(sample("journal-v1").substr(sample("journal-v1").find('\n')));
  int count = 0;
  add_later_fields(json, count);
  EXPECT_EQ(count, 12);
  json["transaction"]["changes"][0]["marks"].push_back("later");
  Json component = json["kept"][0]["components"][0];
  component.update({{"name", "other"}, {"kind", "later"}});
  json["kept"][0]["laterComponents"] = Json::array({{{"index", 0}, {"item", component}}});
  const std::string body = "\n" + json.dump();
  const std::string text =
      update::Journal::parse(concat({"tallyboot-journal 1 ", hexadecimal(crc32("1" + body), 8), body}))
          .serialize();
  // What release 0.2.0 stored apart is in its place afterwards.
  json["kept"][0].erase("laterComponents");
  json["kept"][0]["components"].insert(json["kept"][0]["components"].begin(), component);
  expect_only_new_flags(json, text);
}

TEST(Formats, TheHistoryKeepsItsUnknownFieldsAndVerdicts) {
  Json json = Json::parse(sample("history-v1.json"));
  int count = 0;
  add_later_fields(json["records"], count);
  json["later"] = true;
  json["records"][0]["verdict"] = "later";
  History history = History::parse(json.dump());
  EXPECT_EQ(nlohmann::json::parse(history.serialize()), nlohmann::json::parse(json.dump()));

  const Record first = history.records.at(0);
  history.put({first.time, first.boot_id, first.entry, first.try_number, Verdict::Good, ""});
  const Json changed = Json::parse(history.serialize())["records"][0];
  EXPECT_EQ(changed["verdict"], "good");
  EXPECT_EQ(changed["later"], 1);
}

TEST(Formats, TheRootsKeepUnknownRowsAndTheFieldsOfRowsThatStay) {
  const std::string digest(64, 'a');
  const auto with_checksum = [](const std::string& rows) {
    const std::string body = "tallyboot-roots\t1\n" + rows;
    return concat({body, "crc32\t", decimal(crc32(body)), "\n"});
  };
  auto roots = update::Roots::parse(with_checksum(
      concat({"later\tx\ncurrent\t\t", digest, "\tone\ttwo\nprevious\t\t", digest, "\tstale\n"})));
  roots.previous.clear();
  EXPECT_EQ(roots.serialize(),
            with_checksum(concat({"current\t\t", digest, "\tone\ttwo\nprevious\t\t\nlater\tx\n"})));
}

TEST(Formats, ACounterKeepsItsUnknownFields) {
  FakeStorage storage;
  storage.esp.add_entry("k+3");
  storage.variables.put(var::kCounters,
                        sample("counters-v1").insert(sample("counters-v1").size() - 1, "\tlater"));
  Catalog catalog = storage.catalog();
  catalog.entries.at(0).file.name = EntryName::parse("k+0-3.conf");
  EXPECT_TRUE(save_nvram_counters(catalog.files(), storage.variables));
  EXPECT_THAT(*storage.variables.get(var::kCounters), testing::EndsWith("\tk+0-3.conf\tlater\n"));
}

TEST(Formats, ManifestVersion2) {
  const Path bundle = project_path("test/samples/bundle-v2");
  const std::string text = read(bundle / "manifest");
  const update::Manifest manifest = verified_manifest(bundle, {"module"});
  EXPECT_THAT(manifest.release.required_features, ElementsAre("module"));
  EXPECT_EQ(manifest.serialize(), text.substr(text.find('\n') + 1));
  EXPECT_THAT([&] { verified_manifest(bundle, {}); },
              testing::ThrowsMessage<Error>(testing::HasSubstr("requires 'module'")));
}

TEST(Formats, RootsVersion1) {
  const auto roots = update::Roots::parse(sample("roots-v1"));
  EXPECT_THAT(roots.current, ElementsAre(std::string(64, 'a'), std::string(64, 'b')));
  EXPECT_EQ(roots.next.value().boot, "update-3.conf");
  EXPECT_EQ(roots.paired.at("update-1.conf"), roots.previous);
  EXPECT_EQ(roots.serialize(), sample("roots-v1"));
}

TEST(Formats, TheHistoryIsBounded) {
  History history;
  for (uint32_t i = 0; i < 1000; ++i)
    history.put({0, decimal(i), "k.conf", i, Verdict::Failed, std::string(9999, 'x')});
  EXPECT_EQ(history.records.size(), kMaxRecords);
  EXPECT_EQ(history.records.back().try_number, 999U);
  EXPECT_LT(history.serialize().size(), 100'000U);
}

TEST(Formats, JsonThatWouldBeCostlyToHoldIsRefused) {
  const auto with_keys = [](size_t count) {
    std::string text = R"({"quoted \" {:[": 0)";
    for (size_t i = 1; i < count; ++i) text += concat({",\"", decimal(i), R"(": {"a": ":"})"});
    return text + "}";
  };
  EXPECT_EQ(parse_json(with_keys(256)).size(), 256U);
  EXPECT_THROW(parse_json(with_keys(257)), Error);
  EXPECT_TRUE(parse_json(std::string(31, '[') + std::string(31, ']')).is_array());
  EXPECT_THROW(parse_json(std::string(32, '[') + std::string(32, ']')), Error);
}

TEST(Formats, LoaderTrialVersion1) {
  const std::string text = sample("loader-trial-v1") + "a later row\tis kept\n";
  const LoaderTrial trial = LoaderTrial::parse(text);
  EXPECT_EQ(trial.describe(), "the new loader tallyboot 0.2.0 failed its trial: its key was not enrolled");
  EXPECT_EQ(trial.option, 5);
  EXPECT_EQ(trial.serialize(), text);
}

TEST(Formats, HibernatedEntryVersion1) {
  const StartedEntry started = Report::parse(sample("hibernated-v1")).value().started.value();
  EXPECT_EQ(started.id, "k.conf");
  EXPECT_EQ(started.checksum, 0x12345678U);
}

}  // namespace
}  // namespace tally::test
