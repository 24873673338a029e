// What a release stored must open in every later one. Samples are added, and never changed.
#include <gmock/gmock.h>

#include "shared/nvram_counters.hpp"
#include "shared/report.hpp"
#include "shared/text.hpp"
#include "test/unit/fakes.hpp"
#include "userspace/health/history.hpp"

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

TEST(Formats, TheHistoryIsBounded) {
  History history;
  for (uint32_t i = 0; i < 1000; ++i)
    history.put({0, decimal(i), "k.conf", i, Verdict::Failed, std::string(9999, 'x')});
  EXPECT_EQ(history.records.size(), kMaxRecords);
  EXPECT_EQ(history.records.back().try_number, 999U);
  EXPECT_LT(history.serialize().size(), 100'000U);
}

}  // namespace
}  // namespace tally::test
