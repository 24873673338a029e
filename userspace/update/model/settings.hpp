// The settings in update.toml. docs/updates.md describes the keys.
#pragma once

#include <map>

#include "shared/product.hpp"
#include "userspace/base/clock.hpp"
#include "userspace/base/error.hpp"
#include "userspace/base/words.hpp"
#include "userspace/linux/http.hpp"

namespace tally::update {

constexpr const char* kConfigDirectory = "/etc/tallyboot";
constexpr const char* kSettingsFile = "update.toml";
constexpr const char* kDefaultStateDirectory = "/var/lib/tallyboot";
constexpr const char* kDefaultPurpose = "codeSigning";
constexpr std::string_view kAnyPurpose = "any";
constexpr std::string_view kTokenScheme = "pkcs11:";

struct ServiceSettings {
  Duration start_timeout = std::chrono::minutes(10);
  Duration stable_for = std::chrono::seconds(10);
  // A release that changes a service gets a checkpoint of these directories.
  std::vector<Path> checkpoint;
};

struct SlotSettings {
  std::vector<Path> partitions;
  std::string loader = "/EFI/BOOT/BOOT" TALLYBOOT_ARCHITECTURE_UPPER ".EFI";
  // A vendor's command may take the place of the EFI variables.
  Strings controller;
  // If this is cleared, an image never takes room in the store, and so cannot be rolled back to.
  bool keeps_images = true;
};

// Where a root keeps what it writes. The paths are the same on the data partition and in the mounted root.
struct RootLayout {
  Path state_directory = kDefaultStateDirectory;
  // Without this directory, the overlay is kept in memory.
  std::optional<Path> overlay;
  std::vector<Path> persistent = {};
  // If this is set, the device's own changes in /etc go from each root to the next.
  bool keeps_etc = false;
  bool requires_verity = false;
};

// A daily maintenance window, in minutes since local midnight. It may span midnight.
struct Window {
  int opens = 0;
  int closes = 0;

  // These take the seconds since 1970.
  bool is_open_at(int64_t time) const;
  std::chrono::minutes wait_from(int64_t time) const;
  std::chrono::minutes length() const;
};

enum class ServerKind { Web, Hawkbit };

struct ServerSettings {
  ServerKind kind = ServerKind::Web;
  std::string url;
  Duration interval = std::chrono::hours(1);
  std::optional<Window> window;
  std::string report_url;

  HttpSettings http;
  uint32_t retries = 5;
  Duration retry_pause = std::chrono::seconds(5);

  std::string id;
  Path target_token_file;
  Path gateway_token_file;
  std::map<std::string, std::string> attributes;

  // A fault in this table stops only what needs a server. The other members then have their defaults.
  std::optional<Error> fault;
};

struct Settings {
  Path path;
  std::string compatible;
  uint32_t epoch = 0;
  Path state_directory = kDefaultStateDirectory;
  Path modules_directory = "/usr/share/mender/modules/v3";
  Duration module_timeout = std::chrono::hours(4);
  uint32_t keep = 2;
  // An earlier release is dropped this long after the next one was committed.
  std::optional<Duration> keep_for;
  uint32_t tries = 3;
  // A signer's certificate needs this extended key usage.
  std::string signer_purpose = kDefaultPurpose;
  // This is a file's path or a token's URI. It is empty if the device cannot decrypt.
  std::string decryption_key;
  ServiceSettings services;
  SlotSettings slots;
  RootLayout root;
  // A release that changes the root gets a checkpoint of these directories.
  std::vector<Path> root_checkpoint;
  std::vector<Path> keep_on_reset;
  ServerSettings server;

  // Reads update.toml, and throws at the first fault outside [server]. A missing file gives the defaults.
  static Settings read(const Path& config_directory);
  static Settings parse(const Path& file, std::string_view text);
};

// Reads only the keys of the layout, so that an old initramfs can read a new root's file.
RootLayout read_root_layout(const Path& settings_file);
// Returns the state directory that update.toml names, or the default if it names none or cannot be read.
Path configured_state_directory(const Path& config_directory);

}  // namespace tally::update
