#include "userspace/update/state/store.hpp"

#include "shared/settings.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {

Store::Store(FileSystem& files, Progress& progress, const Path& state_directory)
    : files_(files), progress_(progress), directory_(update_directory(state_directory) / "payloads") {}

uint64_t Store::good_bytes(const Path& file, const Payload& payload) const {
  PieceChecker checker(payload);
  try {
    if (files_.exists(file)) files_.read(file, {}, [&](std::string_view piece) { checker.add(piece); });
  } catch (const Error& error) {
    progress_.warn(format_text("{}: {}", file.native(), error.what()));
  }
  return checker.verified();
}

void Store::drop_if_damaged(const Payload& payload) {
  if (holds(payload) && good_bytes(path_of(payload), payload) != payload.packed_size)
    files_.erase(path_of(payload));
}

uint64_t Store::bytes_to_fetch(const Payload& payload) const {
  if (holds(payload)) return 0;
  return payload.packed_size - std::min(payload.packed_size, files_.size_of(part_of(payload)).value_or(0));
}

Expected<> Store::fetch(Source& source, const Payload& payload, const std::string& label,
                        const std::function<void()>& checkpoint) {
  files_.make_directories(directory_);

  const Path part = part_of(payload);
  uint64_t verified = good_bytes(part, payload);
  for (uint32_t failures = 0;;) {
    checkpoint();
    PieceChecker checker(payload, verified);
    uint64_t done = verified;
    Expected<> fetched = Done{};
    const auto rest = [&](const Sink& sink) {
      if (checker.is_complete()) return;
      fetched = source.fetch(payload, verified, [&](std::string_view piece) {
        checkpoint();
        checker.add(piece);
        sink(piece);
        if (checker.verified() > verified) failures = 0;
        verified = checker.verified();
        progress_.show(label, done += piece.size(), payload.packed_size);
      });
      if (fetched && !checker.is_complete()) throw BadBundle("it is truncated");
    };
    try {
      files_.write(part, {Placement::Mode::File, verified, 0600}, rest, nullptr);
    } catch (const BadBundle& error) {
      if (source.await_retry(++failures)) continue;
      throw BadBundle(
          format_text("{}: {}: {}; publish it again", source.name(), payload.file_name(), error.what()));
    }
    files_.sync(part);
    if (fetched) break;
    if (!source.await_retry(++failures)) return fetched;
    progress_.warn(format_text("{}; trying again", fetched.error().what()));
  }
  files_.rename(part, path_of(payload));
  files_.sync(directory_);
  return Done{};
}

Stream Store::contents(const Payload& payload, const std::string& label) const {
  return [this, &payload, label](const Sink& sink) {
    uint64_t done = 0;
    const auto packed = [&](const Sink& unpacker) { files_.read(path_of(payload), {}, unpacker); };
    unpack(payload, packed, [&](std::string_view piece) {
      sink(piece);
      if (!label.empty() && !piece.empty()) progress_.show(label, done += piece.size(), payload.size);
    });
  };
}

std::string Store::text(const Payload& payload) const {
  if (payload.size > kMaxSettingsBytes) throw Error("'" + payload.name + "' is larger than 64 KiB");
  std::string text;
  contents(payload, "")([&](std::string_view piece) { text += piece; });
  if (digest_of(text) != payload.digest) throw Error("'" + payload.name + "' does not match its digest");
  return text;
}

void Store::unpack_to(const Payload& payload, const Path& path, const std::string& label,
                      uint32_t permissions) {
  known_digests_.erase(path);
  files_.make_directories(path.parent_path());
  files_.replace(path, [&](const Path& temporary) {
    Hasher hasher;
    files_.write(temporary, {Placement::Mode::File, 0, permissions}, contents(payload, label),
                 [&](std::string_view piece) { hasher.add(piece); });
    if (hasher.finish() != payload.digest)
      throw Error(path.string() + " does not read back as it should; check the disk");
  });
}

bool Store::is_intact(const Path& file, const std::string& digest) {
  if (!files_.exists(file)) return false;
  const auto [known, is_new] = known_digests_.try_emplace(file);
  try {
    if (is_new) known->second = digest_of([&](const Sink& sink) { files_.read(file, {}, sink); });
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
  return known->second == digest;
}

void Store::save_manifest(const std::string& digest) {
  if (!manifests_.contains(digest)) return;
  files_.make_directories(directory_);
  files_.replace(directory_ / (digest + ".manifest"), manifests_.at(digest));
}

std::optional<std::string> Store::manifest_of(const std::string& digest) const {
  if (manifests_.contains(digest)) return manifests_.at(digest);
  return is_digest(digest) ? files_.read_text(directory_ / (digest + ".manifest"), kMaxManifestBytes)
                           : std::nullopt;
}

void Store::keep_only(const std::set<std::string>& file_names) {
  for (const Path& file : files_.list(directory_)) {
    const Path name = file.extension() == ".part" ? file.stem() : file.filename();
    if (!file_names.contains(name)) files_.erase(file);
  }
}

}  // namespace tally::update
