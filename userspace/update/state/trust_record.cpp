#include "userspace/update/state/trust_record.hpp"

#include <array>

#include "userspace/base/clock.hpp"
#include "userspace/update/bundle/certificate.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

constexpr StateFormat kTrustFormat{size_t{4} * 1024 * 1024, OnDamage::Refuse, "", "-copy"};
// This program did not exist before 2026.
constexpr int64_t kEarliestPresent = 1767225600;
// A clock that is this far ahead of all that is known is taken for wrong.
constexpr int64_t kLongestSilence = std::chrono::seconds(std::chrono::years(10)).count();

Path trust_path(const Path& state_directory) {
  return update_directory(state_directory) / "trust";
}

int64_t time_at(const Json& json, const char* key) {
  return number_at<int64_t>(json, key);
}

bool is_certain(const ClockReading& clock) {
  return clock.is_synchronised && clock.time >= kEarliestPresent;
}

}  // namespace

TrustRecord TrustRecord::parse(std::string_view text) {
  return read_json_object(text, [](JsonFields& fields) {
    fields.at("formatVersion");
    TrustRecord record{fields.number<int64_t>("newestSignedTime"), fields.at("revocations")};
    if (const Json* offer = fields.find("offer"))
      record.offer = {offer->at("version"), time_at(*offer, "signedAt"), time_at(*offer, "expires")};
    record.unknown_fields = fields.unread();
    for (const std::string& hex : record.revocations) static_cast<void>(RevocationList(from_hex(hex)));
    return record;
  });
}

std::string TrustRecord::serialize() const {
  Json json{{"formatVersion", 1}, {"newestSignedTime", newest_signed_time}, {"revocations", revocations}};
  if (offer)
    json["offer"] = {
        {"version", offer->version}, {"signedAt", offer->signed_at}, {"expires", offer->expires}};
  json.update(unknown_fields);
  return dump_json(json, 1) + "\n";
}

TrustRecord TrustRecord::read(FileSystem& files, const Path& state_directory) {
  std::vector<TrustRecord> copies;
  try {
    copies = StateFile<TrustRecord>(files, trust_path(state_directory), kTrustFormat).read_whole_copies();
  } catch (const Error&) {
    return {.condition = Condition::Lost};
  }
  if (copies.empty()) return {};
  TrustRecord record = copies.front();
  if (copies.size() == 1 || record.serialize() != copies.back().serialize())
    record.condition = Condition::LacksACopy;
  // A list with a changed bit may still be readable, and then only its signature tells which one is whole.
  for (const std::string& hex : copies.back().revocations) {
    if (std::ranges::count(record.revocations, hex) == 0) record.revocations.push_back(hex);
  }
  return record;
}

std::string TrustRecord::describe_loss(const Path& state_directory) {
  return format_text(
      "{} is damaged and has no whole copy, so nobody can tell whether a certificate is revoked; put the "
      "authority's revocation list into the directory of keys, and remove that file and trust-copy",
      trust_path(state_directory).native());
}

void TrustRecord::write(FileSystem& files, const Path& state_directory) const {
  StateFile<TrustRecord>(files, trust_path(state_directory), kTrustFormat).write(*this);
}

int64_t TrustRecord::time_to_judge_by(const ClockReading& clock, int64_t signed_at) const {
  if (is_certain(clock)) return std::max(signed_at, clock.time);
  if (clock.is_overruled) return signed_at;
  const int64_t known = std::max(newest_signed_time, signed_at);
  const int64_t guess = std::min(clock.time, clock.server_time.value_or(clock.time));
  return guess - known > kLongestSilence ? known : std::max(known, guess);
}

// The signer's clock may be wrong too, and a floor in the future would make every later offer stale.
void TrustRecord::move_floor(const ClockReading& clock, int64_t signed_at) {
  if (is_certain(clock)) {
    newest_signed_time = std::min(std::max(newest_signed_time, signed_at), clock.time);
  } else if (clock.is_overruled) {
    newest_signed_time = signed_at;
  } else {
    const int64_t latest =
        clock.server_time.value_or(clock.time >= kEarliestPresent ? clock.time : signed_at);
    newest_signed_time = std::max(newest_signed_time, std::min(signed_at, latest));
  }
}

std::optional<int64_t> TrustRecord::earliest_time(const ClockReading& clock) const {
  if (is_certain(clock)) return std::nullopt;
  if (newest_signed_time > 0) return newest_signed_time;
  return clock.time - kEarliestPresent > kLongestSilence ? kEarliestPresent
                                                         : std::max(clock.time, kEarliestPresent);
}

std::optional<std::string> TrustRecord::staleness(int64_t clock) const {
  if (!has_offer_expired(clock)) return std::nullopt;
  return format_text("the offer of release {} expired at {}; updates may be withheld, or the clock is wrong",
                     offer->version, local_time_text(offer->expires));
}

Json TrustRecord::offer_summary(int64_t clock) const {
  return {
      {"version", offer.value().version}, {"expires", offer->expires}, {"expired", has_offer_expired(clock)}};
}

}  // namespace tally::update
