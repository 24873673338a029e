// The state of a new loader's trial, which is kept on the ESP. docs/formats.md describes the stored form.
#pragma once

#include <optional>
#include <string>

#include "shared/variables.hpp"
#include "userspace/esp/partition/boot_options.hpp"
#include "userspace/files/directory_volume.hpp"

namespace tally {

constexpr std::string_view kLoaderTrialPath = "/EFI/tallyboot/trial";

struct LoaderTrial {
  enum class Phase {
    AwaitsKey,  // its key has yet to be enrolled
    Waiting,    // BootNext is taken, or no entry can boot
    Armed,      // BootNext names it
    Passed,     // it is taking over
    Failed,     // only `install` tries it again
  };

  Phase phase = Phase::Waiting;
  std::string loader;  // "tallyboot 0.2.0"
  // This says where its option goes in BootOrder once it has passed.
  BootOptions::Place place = BootOptions::Place::Keep;
  // These are the boot option that BootNext was set to, and the boot that set it or asked for the key's
  // enrolment.
  uint16_t option = 0;
  std::string boot_id;
  std::string cause;
  // A later release added these rows, and they are written back.
  std::string unknown_rows;

  // Returns nothing if no loader is on trial, or the file is damaged.
  static std::optional<LoaderTrial> read(DirectoryVolume& esp);
  static LoaderTrial parse(std::string_view text);
  std::string serialize() const;

  // Returns whether the loader on trial started this boot.
  bool has_started(Variables& variables, std::string_view this_boot) const;
  // Brings an armed trial up to date: it has failed if it has had its boot and another loader is running.
  void reconcile(Variables& variables, std::string_view this_boot);
  void fail(std::string why);
  // Returns the phase's stable word, for the file and for JSON.
  std::string_view phase_name() const;
  // Returns "tallyboot 0.2.0 is tried at the next boot", and the like.
  std::string describe() const;
};

}  // namespace tally
