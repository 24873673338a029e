#include "userspace/packages/settings.hpp"

#include "userspace/base/toml.hpp"

namespace tally::snapshot {

Settings Settings::read(const Path& config_directory) {
  const Toml file = Toml::read(config_directory / kSettingsFile);
  Settings settings;
  for (const Toml& value : file.fields()) {
    if (value.key() == "on_failure") {
      if (!value.is_text() || (value.text() != "report" && value.text() != "reboot"))
        value.reject(R"('on_failure' needs "report" or "reboot")");
      if (value.text() == "reboot") settings.on_failure = AfterFailedChecks::Reboot;
    } else if (value.key() == "keep") {
      settings.keep = value.number(1, 100);
    } else if (value.key() == "min_free_percent") {
      settings.min_free_percent = value.number(0, 90);
    } else {
      value.reject_key("on_failure, keep and min_free_percent");
    }
  }
  return settings;
}

}  // namespace tally::snapshot
