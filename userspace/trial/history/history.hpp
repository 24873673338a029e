// The record of past trials, and its stored form. docs/formats.md describes it.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "userspace/trial/history/blame.hpp"

namespace tally {

constexpr size_t kMaxRecords = 200;
constexpr size_t kMaxCauseBytes = 400;

enum class Verdict {
  Pending,
  Good,
  Failed,
  Degraded,  // a boot that was no trial failed its checks
  Undone,    // a snapshot was restored; the record names the change in place of an entry
};

std::string_view verdict_name(Verdict verdict);

struct Record {
  int64_t time = 0;     // seconds since 1970, when it was recorded
  std::string boot_id;  // of the boot that recorded it
  std::string entry;
  std::optional<uint32_t> try_number;
  Verdict verdict = Verdict::Pending;
  std::string cause;
  // For a failure, these are the checks behind it, and what the boot after it showed.
  FailedChecks checks = {};
  std::optional<Blame> blame = std::nullopt;
  // A later release added these, and they are written back.
  Json unknown_fields = Json::object();

  bool operator==(const Record&) const = default;
};

struct History {
  std::vector<Record> records;  // oldest first
  std::vector<std::string> failed_on_last_good_boot;
  // This holds, for each counted entry, the number of tries that the records account for.
  std::map<std::string, uint32_t> tries_seen;
  Json unknown_fields = Json::object();

  // Adds the record, in place of one for the same boot, entry and try. It drops the oldest past kMaxRecords.
  void put(Record record);
  const Record* last_failure_of(std::string_view entry) const;
  // Returns the checks that the old version has failed too, and that a change is still waiting for.
  FailedChecks shared_failures() const;

  std::string serialize() const;
  // Throws NewerFormat for a later version, and Error for damage.
  static History parse(std::string_view text);

  bool operator==(const History&) const = default;
};

}  // namespace tally
