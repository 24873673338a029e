#include "test/harness/disk.hpp"

#include <algorithm>
#include <fstream>

#include "shared/text.hpp"

namespace tally::test {

std::string Fat::location() const {
  return image_.string() + "@@" + decimal(offset_);
}

void Fat::format(uint64_t bytes) const {
  must_run({"mkfs.vfat", "-F", "32", "-s", "1", "--offset", decimal(offset_ / kSectorBytes), image_,
            decimal(bytes / 1024)});
}

void Fat::put(const std::string& path, std::string_view bytes) const {
  const Workspace scratch;
  write(scratch / "file", bytes);
  copy(path, scratch / "file");
}

void Fat::copy(const std::string& path, const Path& file) const {
  make_directory(Path(path).parent_path());
  must_run({"mcopy", "-o", "-i", location(), file, "::" + path});
}

void Fat::make_directory(const std::string& path) const {
  if (path == "/" || run({"mdir", "-i", location(), "::" + path}).status == 0) return;
  make_directory(Path(path).parent_path());
  must_run({"mmd", "-i", location(), "::" + path});
}

void Fat::remove(const std::string& path) const {
  must_run({"mdel", "-i", location(), "::" + path});
}

std::string Fat::get(const std::string& path) const {
  return must_run({"mtype", "-i", location(), "::" + path});
}

Strings Fat::list(const std::string& directory) const {
  Strings names;
  for (std::string line : lines_of(must_run({"mdir", "-b", "-i", location(), "::" + directory}))) {
    if (line.ends_with('/')) line.pop_back();
    names.push_back(Path(line).filename());
  }
  std::sort(names.begin(), names.end());
  return names;
}

std::string Disk::uuid_of(size_t index) {
  return "7A11B007-0000-4000-8000-" + hexadecimal(index + 1, 12);
}

void Disk::create(const std::vector<std::string_view>& types) const {
  write(image_, "");
  std::filesystem::resize_file(image_, offset_of(types.size()) + kMebibyte);
  std::string script = "label: gpt\n";
  for (size_t i = 0; i < types.size(); ++i) {
    script += concat({"start=", decimal(offset_of(i) / kSectorBytes),
                      ", size=", decimal(partition_bytes_ / kSectorBytes), ", type=", types[i],
                      ", uuid=", uuid_of(i), "\n"});
  }
  must_run({"sh", "-c", R"(printf %s "$0" | sfdisk -q --no-reread --no-tell-kernel "$1")", script, image_});
}

std::string Disk::read_raw(size_t index, size_t length) const {
  std::string bytes(length, '\0');
  std::ifstream stream(image_, std::ios::binary);
  stream.seekg(static_cast<std::streamoff>(offset_of(index)));
  if (!stream.read(bytes.data(), static_cast<std::streamsize>(length)))
    throw std::runtime_error("cannot read the disk");
  return bytes;
}

void Disk::write_raw(size_t index, std::string_view bytes) const {
  std::fstream stream(image_, std::ios::binary | std::ios::in | std::ios::out);
  stream.seekp(static_cast<std::streamoff>(offset_of(index)));
  if (!(stream << bytes << std::flush)) throw std::runtime_error("cannot write the disk");
}

}  // namespace tally::test
