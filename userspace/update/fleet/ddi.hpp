// The messages of hawkBit's Direct Device Integration API, version 1.
#pragma once

#include <map>

#include "userspace/base/clock.hpp"
#include "userspace/base/words.hpp"

namespace tally::update::ddi {

constexpr size_t kMaxAnswerBytes = size_t{1024} * 1024;

// Each `parse` throws if the text is malformed. A link is empty if it is not offered.
struct Base {
  std::optional<Duration> sleep;
  std::string deployment;
  std::string cancellation;
  bool wants_attributes = false;
  bool wants_confirmation = false;

  static Base parse(std::string_view text);
};

enum class Handling { Skip, Attempt, Forced };

struct SoftwareModule {
  std::string name;
  // These are the download links, by file name.
  std::map<std::string, std::string> artifacts;
};

struct Deployment {
  std::string id;
  Handling download = Handling::Forced;
  Handling update = Handling::Forced;
  // The server closes such an action once it hears of the download.
  bool is_download_only = false;
  std::vector<SoftwareModule> modules = {};

  static Deployment parse(std::string_view text);
};

struct Cancellation {
  std::string id;
  std::string stop_id;

  static Cancellation parse(std::string_view text);
};

// The last two close the action.
enum class Execution { Download, Downloaded, Scheduled, Proceeding, Rejected, Success, Failure };

struct Feedback {
  Execution execution;
  std::string detail;
  std::optional<uint32_t> percent = std::nullopt;

  std::string serialize(const std::string& id) const;
};

// hawkBit refuses all attributes over one that it cannot store, so they are cut and spelled to suit it.
std::string serialize_attributes(const std::map<std::string, std::string>& attributes);

}  // namespace tally::update::ddi
