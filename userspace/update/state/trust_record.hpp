// What a device has learnt from the signatures that it has verified, and what follows from that for the time.
// docs/signing.md gives the rules, and docs/formats.md the stored form.
#pragma once

#include "userspace/base/words.hpp"
#include "userspace/files/file_system.hpp"

namespace tally::update {

// All times are seconds since 1970.
struct ClockReading {
  int64_t time = 0;
  bool is_synchronised = false;
  std::optional<int64_t> server_time = std::nullopt;
  // A person insists on the release, which outweighs every time that nothing vouches for.
  bool is_overruled = false;
};

struct TrustRecord {
  // This is the newest offer that a poll has seen.
  struct Offer {
    std::string version;
    int64_t signed_at = 0;
    int64_t expires = 0;
  };

  // The present is no earlier than this.
  int64_t newest_signed_time = 0;
  // These are the revocation lists that came with releases, in DER and hexadecimal.
  Strings revocations = {};
  // This is empty if that offer does not expire.
  std::optional<Offer> offer = std::nullopt;
  Json unknown_fields = Json::object();
  // The record is stored twice, since nothing else could bring back a revocation.
  enum class Condition { Whole, LacksACopy, Lost };
  Condition condition = Condition::Whole;

  // Returns an empty record if there is none, or if it is lost.
  static TrustRecord read(FileSystem& files, const Path& state_directory);
  static std::string describe_loss(const Path& state_directory);
  void write(FileSystem& files, const Path& state_directory) const;
  static TrustRecord parse(std::string_view text);
  std::string serialize() const;

  // Returns the time by which a signature from `signed_at` is judged. A clock that is not synchronised counts
  // only as far as nothing contradicts it.
  int64_t time_to_judge_by(const ClockReading& clock, int64_t signed_at) const;
  // Takes note of a verified signature's time. Only a synchronised clock or a person lowers the floor.
  void move_floor(const ClockReading& clock, int64_t signed_at);
  // Returns the earliest that the present can be, or nothing if the clock is known to be right.
  std::optional<int64_t> earliest_time(const ClockReading& clock) const;

  // These go by the device's own clock, so that no server can hide a stale offer.
  bool has_offer_expired(int64_t clock) const {
    return offer && std::max(clock, newest_signed_time) > offer->expires;
  }
  // Returns a warning, or nothing if the offer is fresh.
  std::optional<std::string> staleness(int64_t clock) const;
  Json offer_summary(int64_t clock) const;
};

}  // namespace tally::update
