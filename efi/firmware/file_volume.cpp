#include "efi/firmware/file_volume.hpp"

#include <algorithm>
#include <array>

#include "shared/text.hpp"
#include "shared/unicode.hpp"

namespace tally {
namespace {

constexpr uint64_t kReadWrite = EFI_FILE_MODE_READ | EFI_FILE_MODE_WRITE;
constexpr EFI_GUID kFileInfoGuid = EFI_FILE_INFO_ID;
// FAT allows 255. Some drivers skip a directory entry when told that the buffer is too small, so it never is.
constexpr size_t kMaxNameUnits = 512;

struct FileInfo {
  EFI_FILE_INFO head;
  std::array<CHAR16, kMaxNameUnits> rest_of_name;

  char16_t* name() { return reinterpret_cast<char16_t*>(this) + offsetof(EFI_FILE_INFO, FileName) / 2; }
};

Status get_info(EFI_FILE& file, FileInfo& info) {
  EFI_GUID guid = kFileInfoGuid;
  UINTN size = sizeof info;
  return to_status(file.GetInfo(&file, &guid, &size, &info));
}

// Some firmware fails on larger reads.
Status read_in_pieces(EFI_FILE& file, std::span<char> buffer) {
  constexpr size_t kPieceBytes = size_t{1024} * 1024;
  while (!buffer.empty()) {
    UINTN size = std::min(buffer.size(), kPieceBytes);
    if (auto read = to_status(file.Read(&file, &size, buffer.data())); !read) return read;
    if (size == 0) return Failure{"the file ends early"};
    buffer = buffer.subspan(size);
  }
  return Done{};
}

}  // namespace

Result<FileVolume> FileVolume::open(const Firmware& firmware, EFI_HANDLE device) {
  auto* file_system = firmware.open<EFI_SIMPLE_FILE_SYSTEM_PROTOCOL>(device);
  if (file_system == nullptr) return Failure{"the firmware finds no file system on it"};
  EFI_FILE* root = nullptr;
  if (const auto opened = to_status(file_system->OpenVolume(file_system, &root)); !opened)
    return opened.failure();
  return FileVolume(device, File(root));
}

Result<FileVolume::File> FileVolume::open_file(std::string_view path, uint64_t mode) {
  const bool is_listed = mode == EFI_FILE_MODE_READ && listed_ && path.starts_with(listed_path_);
  EFI_FILE* start = is_listed ? listed_.get() : root_.get();
  std::u16string name = to_utf16(replace_all(path.substr(is_listed ? listed_path_.size() : 0), '/', '\\'));
  EFI_FILE* file = nullptr;
  if (const auto opened = to_status(start->Open(start, &file, wide(name), mode, 0)); !opened) {
    return opened.failure();
  }
  return File(file);
}

Result<std::vector<DirectoryItem>> FileVolume::list(std::string_view directory) {
  auto file = open_file(directory, EFI_FILE_MODE_READ);
  if (!file) return file.failure();
  FileInfo info;
  if (const auto known = get_info(**file, info); !known) return known.failure();
  if ((info.head.Attribute & EFI_FILE_DIRECTORY) == 0) return Failure{"it is not a directory"};

  std::vector<DirectoryItem> items;
  while (true) {
    UINTN size = sizeof info;
    const Status read = to_status((*file)->Read(file->get(), &size, &info));
    // The entries before a damaged spot can still boot.
    if (!read && items.empty()) return read.failure();
    if (!read || size == 0) break;
    items.push_back({to_utf8(info.name()), (info.head.Attribute & EFI_FILE_DIRECTORY) != 0});
  }
  listed_ = std::move(*file);
  listed_path_ = concat({directory, "/"});
  return items;
}

Result<uint64_t> FileVolume::size_of(std::string_view path) {
  const auto file = open_file(path, EFI_FILE_MODE_READ);
  if (!file) return file.failure();
  FileInfo info;
  if (const auto known = get_info(**file, info); !known) return known.failure();
  return info.head.FileSize;
}

Result<std::string> FileVolume::read(std::string_view path, uint64_t offset, size_t length) {
  const auto file = open_file(path, EFI_FILE_MODE_READ);
  if (!file) return file.failure();
  FileInfo info;
  if (const auto known = get_info(**file, info); !known) return known.failure();
  if ((info.head.Attribute & EFI_FILE_DIRECTORY) != 0) return Failure{"it is a directory"};
  if (offset >= info.head.FileSize) return std::string();

  std::string bytes(std::min<uint64_t>(length, info.head.FileSize - offset), '\0');
  Status read = offset == 0 ? Done{} : to_status((*file)->SetPosition(file->get(), offset));
  if (read) read = read_in_pieces(**file, bytes);
  if (!read) return read.failure();
  return bytes;
}

Status FileVolume::read_into(std::string_view path, std::span<char> buffer) {
  const auto file = open_file(path, EFI_FILE_MODE_READ);
  return file ? read_in_pieces(**file, buffer) : file.failure();
}

Status FileVolume::write(std::string_view path, std::string_view bytes) {
  const auto file = open_file(path, kReadWrite | EFI_FILE_MODE_CREATE);
  if (!file) return file.failure();
  UINTN size = bytes.size();
  if (auto written = to_status((*file)->Write(file->get(), &size, const_cast<char*>(bytes.data())));
      !written) {
    return written;
  }
  if (size != bytes.size()) return Failure{"the write was cut short"};
  return to_status((*file)->Flush(file->get()));
}

Status FileVolume::rename(std::string_view from, std::string_view to) {
  const std::u16string name = to_utf16(split(to, '/').back());
  if (name.size() >= kMaxNameUnits) return Failure{"the name is too long"};
  const auto file = open_file(from, kReadWrite);
  if (!file) return file.failure();
  FileInfo info;
  if (auto known = get_info(**file, info); !known) return known;

  std::copy_n(name.c_str(), name.size() + 1, info.name());
  info.head.Size = offsetof(EFI_FILE_INFO, FileName) + (name.size() + 1) * sizeof(char16_t);
  EFI_GUID guid = kFileInfoGuid;
  if (auto renamed = to_status((*file)->SetInfo(file->get(), &guid, info.head.Size, &info)); !renamed)
    return renamed;
  return to_status((*file)->Flush(file->get()));
}

Status FileVolume::remove(std::string_view path) {
  auto file = open_file(path, kReadWrite);
  if (!file) return file.failure();
  // Deleting flushes the volume and closes the handle, even when it fails.
  EFI_FILE* handle = file->release();
  return to_status(handle->Delete(handle));
}

}  // namespace tally
