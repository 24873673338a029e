// What tallyupdate reads. A parser may throw Error and nothing else, and what it accepts must be safe to use.
#include "shared/bytes.hpp"
#include "shared/settings.hpp"
#include "shared/text.hpp"
#include "test/engine/fake_file_system.hpp"
#include "test/fuzz/targets.hpp"
#include "userspace/base/toml.hpp"
#include "userspace/packages/state.hpp"
#include "userspace/trial/history/history.hpp"
#include "userspace/update/bundle/tree_stream.hpp"
#include "userspace/update/fleet/ddi.hpp"
#include "userspace/update/model/manifest.hpp"
#include "userspace/update/root/root_directory.hpp"
#include "userspace/update/state/journal.hpp"
#include "userspace/update/state/trust_record.hpp"

namespace tally::fuzz {
namespace {

template <typename Parse>
auto unless_refused(const Parse& parse, std::string_view bytes) -> std::optional<decltype(parse(bytes))> {
  try {
    return parse(bytes);
  } catch (const Error&) {
    return std::nullopt;
  }
}

// What was read can be stored, and storing it again changes nothing.
template <typename Stored>
void check_round_trip(std::string_view bytes) {
  const auto stored = unless_refused(Stored::parse, bytes);
  if (!stored) return;
  const std::string text = stored->serialize();
  promise(Stored::parse(text).serialize() == text);
}

void check_tree(std::string_view bytes) {
  test::FakeFileSystem files;
  files.put("/var/stream", std::string(bytes));
  files.before_change = [](const Path& path) {
    promise(path == "/run/sync" || concat({path.lexically_normal().native(), "/"}).starts_with("/var/top/"));
  };
  try {
    update::extract_tree(files, "/var/stream", "/var/top");
  } catch (const Error&) {
    // Refusing is fine.
  }
}

}  // namespace

// The part that is signed. The bytes are also read as a service's tree.
void manifest(std::string_view bytes) {
  check_tree(bytes);
  const auto parsed =
      unless_refused([](std::string_view text) { return update::Manifest::parse(text, {"module"}); }, bytes);
  if (!parsed) return;
  promise(update::is_file_name(parsed->release.version));
  for (const update::ComponentSpec& spec : parsed->release.components) {
    promise(update::is_file_name(spec.name));
    for (const update::Payload& file : spec.files) {
      promise(update::is_file_name(file.name) && update::is_file_name(file.file_name()));
      promise((file.packed_size - 1) / file.piece_size < file.pieces.size());
    }
  }
}

// The body of the journal or of the list of roots, whose checksums are added here; or the boot history, the
// record of signatures, or the snapshots' state.
void journal(std::string_view bytes) {
  const std::string body = concat({"\n", bytes});
  check_round_trip<update::Journal>(
      concat({"tallyboot-journal 1 ", hexadecimal(crc32("1" + body), 8), body}));
  check_round_trip<update::Journal>(bytes);
  check_round_trip<update::Roots>(concat({bytes, "crc32\t", decimal(crc32(bytes)), "\n"}));
  check_round_trip<History>(bytes);
  check_round_trip<update::TrustRecord>(bytes);
  check_round_trip<snapshot::State>(bytes);
}

// No text overflows the parser's stack, however often its last line is repeated.
void toml_file(std::string_view bytes) {
  const auto parse = [](std::string_view text) { return Toml::parse("fuzz.toml", text); };
  unless_refused(parse, bytes);
  const std::string_view last_line = bytes.substr(bytes.rfind('\n') + 1);
  if (last_line.find_first_of("[{.") == std::string_view::npos || last_line.size() > 8) return;
  std::string repeated(bytes);
  while (repeated.size() < kMaxSettingsBytes / 4) repeated += concat({"\n", last_line});
  unless_refused(parse, repeated);
}

void server_replies(std::string_view bytes) {
  const auto is_id = [](const std::string& id) {
    return !id.empty() && std::all_of(id.begin(), id.end(), is_digit);
  };
  if (const auto base = unless_refused(update::ddi::Base::parse, bytes); base && base->sleep)
    promise(*base->sleep >= Duration::zero() && *base->sleep <= std::chrono::days(365));
  if (const auto deployment = unless_refused(update::ddi::Deployment::parse, bytes))
    promise(is_id(deployment->id));
  if (const auto cancellation = unless_refused(update::ddi::Cancellation::parse, bytes))
    promise(is_id(cancellation->id) && is_id(cancellation->stop_id));
}

}  // namespace tally::fuzz
