// What a bundle and a web server bring. A parser may throw Error and nothing else.
#include "shared/bytes.hpp"
#include "test/fuzz/targets.hpp"
#include "userspace/update/bundle/chunks.hpp"
#include "userspace/update/bundle/one_file.hpp"
#include "userspace/update/bundle/signed_manifest.hpp"

namespace tally::fuzz {
namespace {

void ignoring_refusal(const std::function<void()>& parse) {
  try {
    parse();
  } catch (const Error&) {
    // Refusing is fine.
  }
}

}  // namespace

// A manifest's file, or a file of keys. Nothing is trusted by a key that has signed nothing.
void signature(std::string_view bytes) {
  static const update::Trust trust{{{update::Key::generate()}}};
  ignoring_refusal([&] { update::Credentials::parse(std::string(bytes)).pem(); });
  ignoring_refusal([&] {
    const auto file = update::ManifestFile::parse(bytes);
    promise(file.signed_bytes.ends_with(file.body) &&
            file.terms.credentials.certificates.size() <= update::kMaxChainLength);
    for (const update::Certificate& certificate : file.terms.credentials.certificates) certificate.subject();
    file.verify(trust);
    promise(false);
  });
}

// The members of a file follow each other without a gap, so each byte belongs to one.
void one_file(std::string_view bytes) {
  for (const std::string& file : {std::string(bytes), update::head_of_file(bytes)}) {
    ignoring_refusal([&] {
      const std::string manifest = update::manifest_in(file);
      promise(file.starts_with(update::head_of_file(manifest)));
      const update::FileLayout layout(manifest);
      uint64_t end = update::head_size_in(file);
      for (const update::FileLayout::Member& member : layout.members()) {
        promise(member.range.offset == end && member.range.length > 0);
        end += member.range.length;
      }
      promise(end == layout.file_size());
    });
  }
}

// The first sixteen bytes are the payload's two sizes. The bytes are also cut into chunks.
void chunk_index(std::string_view bytes) {
  std::string joined;
  update::cut_into_chunks(stream_of(bytes), update::kSmallChunks, [&](std::string_view chunk) {
    promise(!chunk.empty());
    joined += chunk;
  });
  promise(joined == bytes);
  const update::Payload payload{"", "", read_number<uint64_t>(bytes, 0), "", read_number<uint64_t>(bytes, 8)};
  const std::string_view text = bytes.substr(std::min<size_t>(16, bytes.size()));
  ignoring_refusal([&] {
    const auto index = update::ChunkIndex::parse(text, payload);
    promise(index.serialize().substr(8) == text.substr(8));
    for (const update::Chunk& chunk : index.chunks)
      promise(chunk.size <= update::largest_chunk(update::kHugeChunks));
  });
}

// Whatever a server sends, no more comes out than was wanted.
void byte_ranges(std::string_view bytes) {
  size_t size = 0;
  const Sink sink = [&](std::string_view piece) { size += piece.size(); };
  RangePicker picker({{2, 3}, {10, 5}, {UINT64_MAX - 4, 2}}, sink);
  MultipartReader reader;
  for (size_t at = 0; at < bytes.size() && reader.add(bytes.substr(at, 7), picker);) at += 7;
  promise(size <= 10 && picker.is_done() == (size == 10));
}

}  // namespace tally::fuzz
