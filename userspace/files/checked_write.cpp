#include "userspace/files/checked_write.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <condition_variable>
#include <cstring>
#include <mutex>
#include <span>
#include <thread>

namespace tally {
namespace {

constexpr size_t kChunkBytes = size_t{1024} * 1024;
constexpr size_t kChunks = 8;
// This alignment is enough for direct I/O on any disk.
constexpr size_t kAlignment = 4096;

// It uses direct I/O where the file system and the sizes allow that. Elsewhere, it empties the cache before
// each read.
class UncachedFile {
 public:
  UncachedFile(const Descriptor& file, const Path& path)
      : file_(file), direct_(Descriptor::open(path, O_RDWR | O_DIRECT)), path_(path) {}

  void write(std::span<char> bytes, uint64_t offset) const {
    const auto at = static_cast<off_t>(offset);
    if (direct_ && is_whole(::pwrite(direct_->get(), bytes.data(), bytes.size(), at), bytes, "cannot write"))
      return;
    checked_call(::lseek(file_.get(), at, SEEK_SET), "cannot write", path_);
    require(file_.write({bytes.data(), bytes.size()}), "cannot write", path_);
  }

  void read(std::span<char> bytes, uint64_t offset) const {
    const auto at = static_cast<off_t>(offset);
    if (direct_ &&
        is_whole(::pread(direct_->get(), bytes.data(), bytes.size(), at), bytes, "cannot read back"))
      return;
    checked_call(::fdatasync(file_.get()), "cannot write", path_);
    ::posix_fadvise(file_.get(), at, 0, POSIX_FADV_DONTNEED);
    if (!is_whole(::pread(file_.get(), bytes.data(), bytes.size(), at), bytes, "cannot read back"))
      throw Error("cannot read back " + path_.string() + ": it is shorter than what was written");
  }

 private:
  bool is_whole(ssize_t done, std::span<char> bytes, std::string_view action) const {
    if (done < 0 && errno == EINVAL) return false;
    return static_cast<size_t>(checked_call(done, action, path_)) == bytes.size();
  }

  const Descriptor& file_;
  Result<Descriptor> direct_;
  const Path& path_;
};

// Finds the parts of each chunk that the device does not hold yet.
class DifferenceFinder {
 public:
  explicit DifferenceFinder(const UncachedFile& file) : file_(file) {}

  std::vector<Range> find(std::span<const char> chunk, uint64_t offset) {
    if (chunks_to_skip_ > 0) {
      --chunks_to_skip_;
      return {{0, chunk.size()}};
    }
    std::vector<Range> differences = compare(chunk, offset);
    uint64_t bytes = 0;
    for (const Range& difference : differences) bytes += difference.length;
    // Reading first is wasted on an image that is all new, so it thins out as the new part grows longer.
    new_chunks_ = bytes > chunk.size() / 4 * 3 ? new_chunks_ + 1 : 0;
    chunks_to_skip_ = std::min(new_chunks_ / 8, kMostChunksSkipped);
    new_chunks_ += chunks_to_skip_;
    return differences;
  }

 private:
  static constexpr size_t kMostChunksSkipped = 32;
  // One more request costs a disk about as much as writing this many bytes.
  static constexpr size_t kSmallestGap = 4 * kAlignment;

  struct alignas(kAlignment) Chunk {
    std::array<char, kChunkBytes> bytes;
  };

  std::vector<Range> compare(std::span<const char> chunk, uint64_t offset) {
    try {
      file_.read({old_->bytes.data(), chunk.size()}, offset);
    } catch (const Error&) {
      // A write mends a sector that cannot be read.
      return {{0, chunk.size()}};
    }
    std::vector<Range> differences;
    for (size_t at = 0; at < chunk.size(); at += kAlignment) {
      const size_t size = std::min(kAlignment, chunk.size() - at);
      if (std::memcmp(&chunk[at], &old_->bytes.at(at), size) == 0) continue;
      if (differences.empty() || at >= differences.back().offset + differences.back().length + kSmallestGap)
        differences.push_back({at, 0});
      differences.back().length = at + size - differences.back().offset;
    }
    return differences;
  }

  const UncachedFile& file_;
  std::unique_ptr<Chunk> old_ = std::make_unique_for_overwrite<Chunk>();
  size_t new_chunks_ = 0;
  size_t chunks_to_skip_ = 0;
};

// A ring of chunks. Each is filled, compared, written and then checked, and each stage counts the bytes that
// it has done.
class WritePipeline {
 public:
  WritePipeline(const UncachedFile& file, const Placement& placement, const Sink& read_back)
      : file_(file), placement_(placement), read_back_(read_back) {}

  void run(const Stream& stream) {
    std::jthread comparer([this] {
      DifferenceFinder finder(file_);
      follow(filled_, compared_, [&](std::span<char> chunk, uint64_t at, std::vector<Range>& parts) {
        parts = placement_.mode == Placement::Mode::Device ? finder.find(chunk, at)
                                                           : std::vector<Range>{{0, chunk.size()}};
      });
    });
    std::jthread writer([this] {
      follow(compared_, written_,
             [this](std::span<char> chunk, uint64_t at, const std::vector<Range>& parts) {
               for (const Range& part : parts)
                 file_.write(chunk.subspan(part.offset, part.length), at + part.offset);
             });
    });
    // The rest of a chunk is known to equal what the comparison has read from the disk.
    std::jthread checker([this] {
      follow(written_, checked_, [this](std::span<char> chunk, uint64_t at, const std::vector<Range>& parts) {
        for (const Range& part : parts) file_.read(chunk.subspan(part.offset, part.length), at + part.offset);
        read_back_({chunk.data(), chunk.size()});
      });
    });
    guard([&] {
      stream([this](std::string_view bytes) { add(bytes); });
      publish(filled_, {added_, true});
    });
    comparer.join();
    writer.join();
    checker.join();
    if (failure_) std::rethrow_exception(failure_);
  }

 private:
  struct Stage {
    uint64_t bytes = 0;
    bool has_ended = false;
  };
  struct alignas(kAlignment) Ring {
    std::array<char, kChunks * kChunkBytes> bytes;
  };

  char* place_of(uint64_t position) { return ring_->bytes.data() + position % sizeof(Ring); }

  template <typename Work>
  void guard(const Work& work) {
    try {
      work();
    } catch (...) {
      const std::lock_guard lock(mutex_);
      if (!failure_) failure_ = std::current_exception();
      changed_.notify_all();
    }
  }

  void publish(Stage& stage, Stage value) {
    const std::lock_guard lock(mutex_);
    stage = value;
    changed_.notify_all();
  }

  Stage await(const Stage& stage, uint64_t bytes) {
    std::unique_lock lock(mutex_);
    changed_.wait(lock, [&] { return failure_ || stage.has_ended || stage.bytes >= bytes; });
    if (failure_) throw Error("another stage has failed");
    return stage;
  }

  void add(std::string_view bytes) {
    while (!bytes.empty()) {
      if (added_ % kChunkBytes == 0 && added_ >= sizeof(Ring))
        await(checked_, added_ - sizeof(Ring) + kChunkBytes);
      const size_t size = bytes.copy(place_of(added_), kChunkBytes - added_ % kChunkBytes);
      bytes.remove_prefix(size);
      added_ += size;
      if (added_ % kChunkBytes == 0) publish(filled_, {added_, false});
    }
  }

  template <typename Work>
  void follow(const Stage& before, Stage& own, const Work& work) {
    guard([&] {
      uint64_t done = 0;
      while (const size_t size = std::min(kChunkBytes, await(before, done + 1).bytes - done)) {
        work({place_of(done), size}, placement_.offset + done,
             parts_to_write_.at(done / kChunkBytes % kChunks));
        done += size;
        publish(own, {done, false});
      }
      publish(own, {done, true});
    });
  }

  const UncachedFile& file_;
  const Placement& placement_;
  const Sink& read_back_;
  std::unique_ptr<Ring> ring_ = std::make_unique_for_overwrite<Ring>();
  std::array<std::vector<Range>, kChunks> parts_to_write_;
  uint64_t added_ = 0;

  std::mutex mutex_;
  std::condition_variable changed_;
  Stage filled_;
  Stage compared_;
  Stage written_;
  Stage checked_;
  std::exception_ptr failure_;
};

}  // namespace

void write_and_read_back(const Descriptor& file, const Path& path, const Placement& placement,
                         const Stream& stream, const Sink& read_back) {
  const UncachedFile uncached(file, path);
  WritePipeline(uncached, placement, read_back).run(stream);
}

}  // namespace tally
