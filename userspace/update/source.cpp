#include "userspace/update/source.hpp"

#include "userspace/update/bundle/manifest.hpp"
#include "userspace/update/bundle/packing.hpp"

namespace tally::update {

std::string DirectorySource::manifest() {
  auto text = files_.read_text(directory_ / kManifestFile, kMaxManifestBytes);
  if (!text)
    throw Error(directory_.string() + " has no manifest; give the directory that 'tallyupdate bundle' made");
  return std::move(*text);
}

void DirectorySource::inspect(const Payload& payload) {
  const Path file = directory_ / payload.file_name();
  const auto refusal = [&](std::string_view fault) {
    return Error(concat({file.string(), " ('", payload.name, "'): ", fault, "; copy the bundle again"}));
  };
  if (!files_.exists(file)) throw refusal("it is missing");
  PieceChecker checker(payload);
  try {
    files_.read(file, {}, [&](std::string_view piece) { checker.add(piece); });
  } catch (const WrongBytes& error) {
    throw refusal(error.what());
  }
  if (!checker.is_complete()) throw refusal("it is truncated");
}

void DirectorySource::fetch(const Payload& payload, uint64_t offset, const Sink& sink) {
  files_.read(directory_ / payload.file_name(), {offset}, sink);
}

}  // namespace tally::update
