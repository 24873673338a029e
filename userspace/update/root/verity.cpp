#include "userspace/update/root/verity.hpp"

#include <libcryptsetup.h>

#include "userspace/files/linux_file_system.hpp"
#include "userspace/update/bundle/crypto.hpp"
#include "userspace/update/model/manifest.hpp"

namespace tally::update {
namespace {

constexpr uint32_t kVerityBlockBytes = 4096;
constexpr size_t kRootHashBytes = 32;

// The image, as libcryptsetup sees it.
class VerityVolume {
 public:
  VerityVolume(Path image, const Verity& verity, uint32_t flags) : image_(std::move(image)) {
    crypt_device* device = nullptr;
    check(crypt_init(&device, image_.c_str()));
    device_.reset(device);
    crypt_set_log_callback(device, remember_error, &message_);
    const std::string salt = from_hex(verity.salt);
    crypt_params_verity parameters{};
    parameters.hash_name = "sha256";
    parameters.data_device = image_.c_str();
    parameters.salt = salt.data();
    parameters.salt_size = static_cast<uint32_t>(salt.size());
    parameters.hash_type = 1;
    parameters.data_block_size = parameters.hash_block_size = kVerityBlockBytes;
    parameters.data_size = verity.data_bytes / kVerityBlockBytes;
    parameters.hash_area_offset = verity.data_bytes;
    // A header on the disk would be one more thing that is not signed.
    parameters.flags = CRYPT_VERITY_NO_HEADER | flags;
    check(crypt_format(device, CRYPT_VERITY, nullptr, nullptr, nullptr, nullptr, 0, &parameters));
  }

  crypt_device* get() const { return device_.get(); }

  void check(int result) const {
    if (result >= 0) return;
    throw Error(format_text("dm-verity fails for {}{}", image_.native(), message_), errno_failure(-result));
  }

 private:
  static void remember_error(int level, const char* text, void* message) {
    if (level == CRYPT_LOG_ERROR)
      *static_cast<std::string*>(message) = format_text(" ({})", split(text, '\n').front());
  }

  Path image_;
  std::string message_;
  std::unique_ptr<crypt_device, decltype(&crypt_free)> device_{nullptr, crypt_free};
};

}  // namespace

void to_json(Json& json, const Verity& verity) {
  json = {{"dataSize", verity.data_bytes}, {"salt", verity.salt}, {"rootHash", verity.root_hash}};
}

void from_json(const Json& json, Verity& verity) {
  verity = {number_at<uint64_t>(json, "dataSize"), json.at("salt"), json.at("rootHash")};
  ensure(verity.data_bytes > 0 && verity.data_bytes % kVerityBlockBytes == 0 && is_digest(verity.salt) &&
             is_digest(verity.root_hash),
         "its figures for verity make no sense");
}

Verity append_hash_tree(const Path& image) {
  const uint64_t blocks = (std::filesystem::file_size(image) + kVerityBlockBytes - 1) / kVerityBlockBytes;
  std::filesystem::resize_file(image, blocks * kVerityBlockBytes);
  Verity verity{blocks * kVerityBlockBytes,
                digest_of([&](const Sink& sink) { LinuxFileSystem().read(image, {}, sink); }), ""};
  const VerityVolume volume(image, verity, CRYPT_VERITY_CREATE_HASH);
  std::string root_hash(kRootHashBytes, '\0');
  size_t size = root_hash.size();
  volume.check(crypt_volume_key_get(volume.get(), CRYPT_ANY_SLOT, root_hash.data(), &size, nullptr, 0));
  verity.root_hash = to_hex(root_hash);
  return verity;
}

// The roots before and after a soft reboot may share an image, and each has a device of its own for it.
VerityDevice::VerityDevice(const Path& image, const Verity& verity, OnCorruption on_corruption)
    : name_("tallyboot-" + to_hex(random_bytes(4))) {
  // libdevmapper would wait for ever for a udev that lacks its rules, as one in an initramfs may.
  ::setenv("DM_DISABLE_UDEV", "1", 1);
  const VerityVolume volume(image, verity, 0);
  const std::string root_hash = from_hex(verity.root_hash);
  const uint32_t restart = on_corruption == OnCorruption::Restart ? CRYPT_ACTIVATE_RESTART_ON_CORRUPTION : 0;
  volume.check(crypt_activate_by_volume_key(volume.get(), name_.c_str(), root_hash.data(), root_hash.size(),
                                            CRYPT_ACTIVATE_READONLY | CRYPT_ACTIVATE_PRIVATE | restart));
}

VerityDevice::~VerityDevice() {
  crypt_deactivate_by_name(nullptr, name_.c_str(), CRYPT_DEACTIVATE_DEFERRED);
}

}  // namespace tally::update
