#include "userspace/platform/checked_write.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <condition_variable>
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
    require(file_.write({bytes.data(), bytes.size()}), "cannot write " + path_.string());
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

// A ring of chunks. Each is filled, then written, then checked, and each stage counts the bytes that it has
// done.
class WritePipeline {
 public:
  WritePipeline(const UncachedFile& file, uint64_t offset, const Sink& read_back)
      : file_(file), offset_(offset), read_back_(read_back) {}

  void run(const Stream& stream) {
    std::jthread writer([this] {
      follow(filled_, written_, [this](std::span<char> chunk, uint64_t at) { file_.write(chunk, at); });
    });
    std::jthread checker([this] {
      follow(written_, checked_, [this](std::span<char> chunk, uint64_t at) {
        file_.read(chunk, at);
        read_back_({chunk.data(), chunk.size()});
      });
    });
    guard([&] {
      stream([this](std::string_view bytes) { add(bytes); });
      publish(filled_, {added_, true});
    });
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
        work({place_of(done), size}, offset_ + done);
        done += size;
        publish(own, {done, false});
      }
      publish(own, {done, true});
    });
  }

  const UncachedFile& file_;
  uint64_t offset_;
  const Sink& read_back_;
  std::unique_ptr<Ring> ring_ = std::make_unique_for_overwrite<Ring>();
  uint64_t added_ = 0;

  std::mutex mutex_;
  std::condition_variable changed_;
  Stage filled_;
  Stage written_;
  Stage checked_;
  std::exception_ptr failure_;
};

}  // namespace

void write_and_read_back(const Descriptor& file, const Path& path, uint64_t offset, const Stream& stream,
                         const Sink& read_back) {
  const UncachedFile uncached(file, path);
  WritePipeline(uncached, offset, read_back).run(stream);
}

}  // namespace tally
