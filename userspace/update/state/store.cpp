#include "userspace/update/state/store.hpp"

#include "shared/settings.hpp"
#include "userspace/update/bundle/packing.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"
#include "userspace/update/state/journal_file.hpp"

namespace tally::update {
namespace {

// The device packs a chunk from a seed again, and has less time for that than the build machine.
constexpr int kSeedCompressionLevel = 1;
constexpr size_t kMaxHeadBytes = size_t{1024} * 1024;

uint64_t end_of_download(const Seeds& seeds) {
  return seeds.derive ? seeds.derived_from : UINT64_MAX;
}

}  // namespace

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
  if (files_.exists(path_of(payload)) && good_bytes(path_of(payload), payload) != payload.packed_size)
    files_.erase(path_of(payload));
  if (!files_.exists(assembled_path_of(payload))) return;
  try {
    if (digest_of(contents(payload, "")) == payload.digest) return;
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
  files_.erase(assembled_path_of(payload));
}

uint64_t Store::bytes_to_store(const Payload& payload) const {
  if (holds(payload)) return 0;
  // Chunks from a seed are packed less tightly.
  const uint64_t most = payload.index
                            ? std::clamp(payload.size, payload.packed_size, payload.packed_size / 4 * 5 + 4)
                            : payload.packed_size;
  const uint64_t stored = files_.size_of(part_of(path_of(payload))).value_or(0) +
                          files_.size_of(part_of(assembled_path_of(payload))).value_or(0);
  return most - std::min(most, stored);
}

Expected<> Store::fetch(const Download& download) {
  const Payload& payload = download.payload;
  files_.make_directories(directory_);
  const bool has_seeds = payload.index && download.source.is_remote() && !download.seeds.files.empty();
  // A download goes on in the form that it began in, even if the seeds have changed since.
  const bool is_assembled = !payload.nonce.empty() || files_.exists(part_of(assembled_path_of(payload))) ||
                            (has_seeds && !files_.exists(part_of(path_of(payload))));
  if (Expected<> fetched = is_assembled ? assemble(download) : copy(download); !fetched) return fetched;
  const Path file = is_assembled ? assembled_path_of(payload) : path_of(payload);
  files_.rename(part_of(file), file);
  files_.sync(directory_);
  return Done{};
}

Expected<> Store::copy(const Download& download) {
  const Payload& payload = download.payload;
  const Path part = part_of(path_of(payload));
  const std::string label = "fetching " + download.component;
  uint64_t verified = good_bytes(part, payload);
  return fetch_with_retries(download.source, progress_, payload, verified, [&] {
    download.checkpoint();
    PieceChecker checker(payload, verified);
    uint64_t done = verified;
    Expected<> fetched = Done{};
    const auto rest = [&](const Sink& sink) {
      if (checker.is_complete()) return;
      fetched = download.source.fetch(payload, {{verified}}, [&](std::string_view piece) {
        download.checkpoint();
        checker.add(piece);
        sink(piece);
        verified = checker.verified();
        if (!piece.empty()) progress_.show(label, done += piece.size(), payload.packed_size);
      });
      if (fetched && !checker.is_complete()) throw BadBundle("it is truncated");
    };
    files_.write(part, {Placement::Mode::File, verified, 0600}, rest, nullptr);
    files_.sync(part);
    return fetched;
  });
}

Expected<> Store::assemble(const Download& download) {
  ChunkFetcher fetcher(files_, progress_, download);
  if (Expected<> fetched = fetcher.fetch_index(); !fetched) return fetched;
  const Path part = part_of(assembled_path_of(download.payload));
  uint64_t stored = fetcher.skip_stored(part);
  if (download.source.is_remote()) fetcher.search_seeds();

  ChunkCodec codec;
  const auto store_up_to = [&](uint64_t end) {
    Expected<> fetched = Done{};
    const auto frames = [&](const Sink& sink) {
      fetched = fetcher.send(end, [&](std::string_view chunk, std::string_view frame) {
        frame.empty() ? sink(codec.pack(chunk, kSeedCompressionLevel)) : sink(frame);
      });
    };
    files_.write(part, {Placement::Mode::File, stored, 0600}, frames, nullptr);
    files_.sync(part);
    stored = files_.size_of(part).value();
    return fetched;
  };
  const Path derived = directory_ / "derived";
  if (download.seeds.derive && download.source.is_remote()) {
    if (Expected<> fetched = store_up_to(download.seeds.derived_from); !fetched) return fetched;
    derive_rest(download, fetcher, derived);
  }
  Expected<> fetched = store_up_to(UINT64_MAX);
  if (files_.exists(derived)) files_.erase(derived);
  return fetched;
}

// Makes the whole payload in `file`, as one more seed. If that fails, the rest is downloaded.
void Store::derive_rest(const Download& download, ChunkFetcher& fetcher, const Path& file) {
  Payload start = download.payload;
  start.size = fetcher.offset();
  const auto packed = [&](const Sink& sink) { files_.read(part_of(assembled_path_of(start)), {}, sink); };
  uint64_t left = download.seeds.derived_from;
  const auto first_bytes = [&](const Sink& sink) {
    unpack(start, packed, [&](std::string_view piece) {
      sink(piece.substr(0, left));
      left -= std::min<uint64_t>(left, piece.size());
    });
  };
  try {
    files_.write(file, {Placement::Mode::File, 0, 0600}, first_bytes, nullptr);
    download.seeds.derive(file);
  } catch (const Error& error) {
    files_.remove(file);
    return progress_.warn(error.what());
  }
  fetcher.search_in_place(file);
}

Expected<> Store::fetch_into(const Download& download, const Sink& sink) {
  ChunkFetcher fetcher(files_, progress_, download);
  if (Expected<> fetched = fetcher.fetch_index(); !fetched) return fetched;
  if (download.source.is_remote()) fetcher.search_seeds();
  return fetcher.send(UINT64_MAX, [&](std::string_view chunk, std::string_view /*frame*/) { sink(chunk); });
}

Expected<uint64_t> Store::bytes_to_download(const Download& download) {
  const Payload& payload = download.payload;
  if (holds(payload)) return 0;
  if (!payload.index || download.seeds.files.empty()) return payload.packed_size;
  ChunkFetcher fetcher(files_, progress_, download);
  if (const Expected<> fetched = fetcher.fetch_index(); !fetched) return fetched.error();
  fetcher.skip_stored(part_of(assembled_path_of(payload)));
  fetcher.search_seeds();
  return payload.index->size + fetcher.missing_bytes(end_of_download(download.seeds));
}

void Store::save_head(const Payload& payload, std::string_view head) {
  files_.make_directories(directory_);
  files_.replace(path_of(payload) += ".head", [&](const Path& temporary) {
    files_.write(temporary, {Placement::Mode::File, 0, 0600}, stream_of(head), nullptr);
  });
}

std::string Store::head_of(const Payload& payload) const {
  return files_.read_text(path_of(payload) += ".head", kMaxHeadBytes).value_or("");
}

Stream Store::contents(const Payload& payload, const std::string& label) const {
  return [this, &payload, label](const Sink& sink) {
    uint64_t done = 0;
    const Path file =
        files_.exists(assembled_path_of(payload)) ? assembled_path_of(payload) : path_of(payload);
    const auto packed = [&](const Sink& unpacker) { files_.read(file, {}, unpacker); };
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
    Path name = file.extension() == ".part" ? file.stem() : file.filename();
    if (name.extension() == ".assembled") name = name.stem();
    if (!file_names.contains(name)) files_.erase(file);
  }
}

}  // namespace tally::update
