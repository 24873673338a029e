#include "userspace/update/model/settings.hpp"

#include "shared/settings.hpp"
#include "userspace/base/descriptor.hpp"
#include "userspace/base/text_file.hpp"
#include "userspace/base/toml.hpp"
#include "userspace/files/tree.hpp"

namespace tally::update {
namespace {

std::chrono::minutes minutes_between(int earlier, int later) {
  constexpr int kDayMinutes = 24 * 60;
  return std::chrono::minutes((later - earlier + kDayMinutes) % kDayMinutes);
}

int minute_of_day(int64_t time) {
  const std::tm local = local_time(time);
  return local.tm_hour * 60 + local.tm_min;
}

std::string web_address(const Toml& value) {
  if (!value.text().starts_with("https://") && !value.text().starts_with("http://"))
    value.reject(format_text("'{}' must start with https:// or http://", value.key()));
  return value.text();
}

Path absolute_path(const Toml& value, const std::string& text) {
  Path path = Path(text).lexically_normal();
  if (!path.has_filename()) path = path.parent_path();
  if (!path.is_absolute() || !path.has_relative_path())
    value.reject(format_text("'{}' has '{}'; give a full path, such as /var/lib/x", value.key(), text));
  return path;
}

Path absolute_path(const Toml& value) {
  return absolute_path(value, value.text());
}

std::vector<Path> absolute_paths(const Toml& value) {
  std::vector<Path> paths;
  for (const std::string& text : value.texts()) paths.push_back(absolute_path(value, text));
  return paths;
}

Duration time_limit(const Toml& value) {
  if (value.duration() == Duration::zero()) value.reject("'" + value.key() + "' must be above zero");
  return value.duration();
}

Window to_window(const Toml& value) {
  std::vector<int> minutes;
  for (const std::string_view time : split(value.text(), '-')) {
    const auto parts = split(trim(time), ':');
    const uint32_t hour = parse_decimal(parts.front()).value_or(UINT32_MAX);
    const uint32_t minute = parse_decimal(parts.back()).value_or(UINT32_MAX);
    const bool is_time = parts.size() == 2 && (hour < 24 || (hour == 24 && minute == 0)) && minute < 60;
    minutes.push_back(is_time ? static_cast<int>(hour * 60 + minute) : -1);
  }
  if (minutes.size() != 2 || minutes[0] < 0 || minutes[1] < 0 || minutes[0] == minutes[1])
    value.reject(R"('window' needs two different local times, such as "02:00-04:30")");
  return {minutes[0], minutes[1]};
}

void read_services(const Toml& table, ServiceSettings& services) {
  for (const Toml& value : table.fields()) {
    if (value.key() == "start_timeout") {
      services.start_timeout = time_limit(value);
    } else if (value.key() == "stable_for") {
      services.stable_for = value.duration();
    } else if (value.key() != "checkpoint") {
      value.reject_key("start_timeout, stable_for and checkpoint");
    }
  }
}

void read_slots(const Toml& table, SlotSettings& slots) {
  for (const Toml& value : table.fields()) {
    if (value.key() == "partitions") {
      slots.partitions = absolute_paths(value);
      if (slots.partitions.size() != 2 || slots.partitions[0] == slots.partitions[1])
        value.reject("'partitions' needs two different devices");
    } else if (value.key() == "loader") {
      slots.loader = absolute_path(value, replace_all(value.text(), '\\', '/'));
    } else if (value.key() == "controller") {
      slots.controller = value.texts();
    } else if (value.key() == "keep_images") {
      slots.keeps_images = value.flag();
    } else {
      value.reject_key("partitions, loader, controller and keep_images");
    }
  }
  if (slots.partitions.empty() == slots.controller.empty())
    table.reject("[slots] needs either 'partitions', or a 'controller' that names them");
}

RootLayout to_layout(const Toml& document) {
  RootLayout layout;
  if (const Toml* value = document.find("state_dir")) layout.state_directory = absolute_path(*value);
  const Toml* table = document.find("rootfs");
  if (table == nullptr) return layout;
  if (const Toml* value = table->find("overlay"); value != nullptr && value->text() != "tmpfs") {
    layout.overlay = absolute_path(*value);
    if (value->text().find_first_of(",:\\\"") != std::string::npos)
      value->reject("overlayfs cannot take this path; use one without , : \\ and \"");
  }
  if (const Toml* value = table->find("persistent")) layout.persistent = absolute_paths(*value);
  if (const Toml* value = table->find("keep_etc")) {
    layout.keeps_etc = value->flag();
    if (layout.keeps_etc && std::ranges::count(layout.persistent, "/etc") > 0)
      value->reject("a persistent /etc never gets new defaults; take it out of 'persistent'");
  }
  if (const Toml* value = table->find("require_verity")) {
    layout.requires_verity = value->flag();
    const auto holds_programs = [](const Path& path) {
      return path == "/etc" || is_within_any(path, {"/usr", "/lib", "/bin", "/sbin", "/etc/systemd/system"});
    };
    if (layout.requires_verity &&
        (layout.overlay || layout.keeps_etc || std::ranges::any_of(layout.persistent, holds_programs))) {
      value->reject(
          "the data partition is not verified, so it may not replace the system's files; remove 'overlay' "
          "and "
          "'keep_etc', and keep /etc, its units and /usr out of 'persistent'");
    }
  }
  return layout;
}

std::vector<Path> read_checkpoint(const Toml* table, const Path& state_directory) {
  const Toml* value = table == nullptr ? nullptr : table->find("checkpoint");
  if (value == nullptr) return {};
  std::vector<Path> paths = absolute_paths(*value);
  for (const Path& path : paths) {
    if (is_within(state_directory, path) || is_within(path, state_directory))
      value->reject(path.string() +
                    " overlaps state_dir, which must never go back; name your own directories");
  }
  return paths;
}

void read_rootfs(const Toml& table, Settings& settings) {
  for (const Toml& value : table.fields()) {
    if (value.key() == "keep_on_reset") {
      settings.keep_on_reset = absolute_paths(value);
    } else if (!std::set<std::string>{"overlay", "persistent", "keep_etc", "require_verity", "checkpoint"}
                    .contains(value.key())) {
      value.reject_key("overlay, persistent, keep_etc, checkpoint, keep_on_reset and require_verity");
    }
  }
}

bool read_transport_key(const Toml& value, ServerSettings& server) {
  const std::map<std::string_view, Path*> files{{"ca_file", &server.http.ca_file},
                                                {"cert_file", &server.http.cert_file},
                                                {"key_file", &server.http.key_file},
                                                {"target_token_file", &server.target_token_file},
                                                {"gateway_token_file", &server.gateway_token_file}};
  if (const auto file = files.find(value.key()); file != files.end()) {
    *file->second = absolute_path(value);
  } else if (value.key() == "proxy") {
    server.http.proxy = value.text();
  } else if (value.key() == "retries") {
    server.retries = value.number(0, 100);
  } else if (value.key() == "retry_pause") {
    server.retry_pause = value.duration();
  } else if (value.key() == "stall_timeout") {
    server.http.stall_timeout = time_limit(value);
  } else {
    return false;
  }
  return true;
}

ServerSettings read_server(const Toml& table) {
  ServerSettings server;
  for (const Toml& value : table.fields()) {
    const std::string& key = value.key();
    if (key == "kind") {
      if (value.text() != "web" && value.text() != "hawkbit")
        value.reject(R"('kind' needs "web" or "hawkbit")");
      server.kind = value.text() == "web" ? ServerKind::Web : ServerKind::Hawkbit;
    } else if (key == "url") {
      server.url = web_address(value);
    } else if (key == "report_url") {
      server.report_url = web_address(value);
    } else if (key == "interval") {
      server.interval = time_limit(value);
    } else if (key == "window") {
      server.window = to_window(value);
    } else if (key == "id") {
      server.id = value.text();
    } else if (key == "attributes") {
      for (const Toml& attribute : value.fields()) server.attributes[attribute.key()] = attribute.text();
    } else if (!read_transport_key(value, server)) {
      value.reject_key(
          "kind, url, report_url, interval, window, ca_file, cert_file, key_file, proxy, retries, "
          "retry_pause, "
          "stall_timeout, id, target_token_file, gateway_token_file and [server.attributes]");
    }
  }
  if (!server.target_token_file.empty() && !server.gateway_token_file.empty())
    table.reject("give either 'target_token_file' or 'gateway_token_file'");
  return server;
}

void read_key(const Toml& value, Settings& settings) {
  const std::string& key = value.key();
  if (key == "compatible") {
    settings.compatible = value.text();
  } else if (key == "epoch") {
    settings.epoch = value.number(0, UINT32_MAX);
  } else if (key == "state_dir") {
    settings.state_directory = absolute_path(value);
  } else if (key == "modules_dir") {
    settings.modules_directory = absolute_path(value);
  } else if (key == "module_timeout") {
    settings.module_timeout = time_limit(value);
  } else if (key == "keep") {
    settings.keep = value.number(1, 20);
  } else if (key == "keep_for") {
    settings.keep_for = time_limit(value);
  } else if (key == "tries") {
    settings.tries = value.number(1, 9);
  } else if (key == "signer_purpose") {
    settings.signer_purpose = value.text();
  } else if (key == "decryption_key") {
    settings.decryption_key =
        value.text().starts_with(kTokenScheme) ? value.text() : absolute_path(value).string();
  } else if (key == "services") {
    read_services(value, settings.services);
  } else if (key == "slots") {
    read_slots(value, settings.slots);
  } else if (key == "server") {
    try {
      settings.server = read_server(value);
    } catch (const Error& error) {
      settings.server.fault = error;
    }
  } else if (key == "rootfs") {
    read_rootfs(value, settings);
  } else {
    value.reject_key(
        "compatible, epoch, state_dir, modules_dir, module_timeout, keep, keep_for, tries, signer_purpose, "
        "decryption_key, [services], "
        "[slots], [rootfs] and [server]");
  }
}

// Returns the text with the lines of [server] and its sub-tables emptied.
std::string without_server_tables(std::string_view text) {
  std::string kept;
  bool is_server = false;
  for (const std::string_view line : split(text, '\n')) {
    if (trim(line).starts_with('[')) is_server = trim(trim(line).substr(1)).starts_with("server");
    kept += format_text("{}\n", is_server ? "" : line);
  }
  return kept;
}

// If the syntax is wrong only in [server], the result lacks that table, and `fault` says why.
Toml parse_document(const Path& file, std::string_view text, std::optional<Error>& fault) {
  try {
    return Toml::parse(file, text);
  } catch (const Error& error) {
    fault = error;
  }
  return Toml::parse(file, without_server_tables(text));
}

Toml read_document(const Path& file) {
  std::optional<Error> ignored;
  return parse_document(file, read_text_file(file, kMaxSettingsBytes).value_or(""), ignored);
}

}  // namespace

bool Window::is_open_at(int64_t time) const {
  const int minute = minute_of_day(time);
  return opens < closes ? minute >= opens && minute < closes : minute >= opens || minute < closes;
}

std::chrono::minutes Window::wait_from(int64_t time) const {
  return minutes_between(minute_of_day(time), opens);
}

std::chrono::minutes Window::length() const {
  return minutes_between(opens, closes);
}

Settings Settings::read(const Path& config_directory) {
  const Path file = config_directory / kSettingsFile;
  return parse(file, read_text_file(file, kMaxSettingsBytes).value_or(""));
}

Settings Settings::parse(const Path& file, std::string_view text) {
  Settings settings;
  settings.path = file;
  const Toml document = parse_document(file, text, settings.server.fault);
  for (const Toml& value : document.fields()) read_key(value, settings);
  settings.root = to_layout(document);
  settings.root_checkpoint = read_checkpoint(document.find("rootfs"), settings.state_directory);
  settings.services.checkpoint = read_checkpoint(document.find("services"), settings.state_directory);
  return settings;
}

RootLayout read_root_layout(const Path& settings_file) {
  return to_layout(read_document(settings_file));
}

Path configured_state_directory(const Path& config_directory) {
  try {
    const Toml document = read_document(config_directory / kSettingsFile);
    const Toml* value = document.find("state_dir");
    return value == nullptr ? kDefaultStateDirectory : absolute_path(*value);
  } catch (const Error&) {
    return kDefaultStateDirectory;
  }
}

}  // namespace tally::update
