#include "userspace/update/fleet/web_source.hpp"

#include "shared/table.hpp"
#include "userspace/update/bundle/manifest.hpp"

namespace tally::update {
namespace {

// One row, with the condition and the digest of the address and the manifest; then the manifest.
constexpr TableFormat kMemoryFormat{"tallyboot-poll", "1"};

}  // namespace

WebSource::WebSource(Device& device, Url url, Path memory)
    : device_(device),
      url_(std::move(url)),
      memory_(std::move(memory)),
      link_(device.settings.server, device.clock, device.progress) {}

std::string WebSource::manifest() {
  HttpRequest request{url_ / kManifestFile};
  const std::string stored =
      memory_.empty() ? "" : device_.files.read_text(memory_, 2 * kMaxManifestBytes).value_or("");
  const size_t end = stored.find('\n', kMemoryFormat.header().size());
  std::string known = end == std::string::npos ? "" : stored.substr(end + 1);
  for (const Row& row :
       kMemoryFormat.parse(std::string_view(stored).substr(0, end)).value_or(std::vector<Row>())) {
    if (row.size() >= 2 && row[1] == digest_of(url_.text() + known)) request.headers.emplace_back(row[0]);
  }

  Link::Answer answer = link_.ask(request, kMaxManifestBytes);
  if (answer.reply.is_unchanged) return known;
  std::string fresh = kMemoryFormat.header();
  append_row(fresh, {answer.reply.condition, digest_of(url_.text() + answer.body)});
  fresh += answer.body;
  try {
    if (!memory_.empty() && !answer.reply.condition.empty() && fresh != stored)
      device_.files.replace(memory_, fresh);
  } catch (const Error& error) {
    device_.progress.warn(error.what());
  }
  return std::move(answer.body);
}

void WebSource::fetch(const Payload& payload, uint64_t offset, const Sink& sink) {
  link_.stream({url_ / payload.file_name(), {}, offset}, sink);
}

std::unique_ptr<Source> open_source(Device& device, const std::string& address) {
  if (contains(address, "://")) return std::make_unique<WebSource>(device, Url(address));
  return std::make_unique<DirectorySource>(device.files,
                                           std::filesystem::absolute(address).lexically_normal());
}

}  // namespace tally::update
