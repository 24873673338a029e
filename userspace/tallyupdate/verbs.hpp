// Each verb prints its own result, and throws if it cannot do its work.
#pragma once

#include "userspace/cli/options.hpp"
#include "userspace/update/engine/engine.hpp"

namespace tally::update {

enum class ImageProduct { Disk, Kernel };

// Writes a new private key, and its public key beside it as NAME.pub.pem.
void make_key(const Options& options, const Path& private_file);
void bundle_release(const Options& options, const Path& release_file, const Path& key_file,
                    const Path& output);
void build_image(const Options& options, const Path& image_file, const Path& key_file, const Path& output,
                 ImageProduct product);
// Puts what the agent needs to know into the initramfs that is being built in that directory.
void write_agent_files(const Options& options, const Path& initramfs);

Exit install(const Options& options, const std::string& address, const Request& request);
Exit proceed(const Options& options, Goal goal, std::optional<RebootMode> reboot);
Exit roll_back(const Options& options, RebootMode reboot, Data data);
void reset(const Options& options, RebootMode reboot);
void withdraw_reset(const Options& options);
void revert(const Options& options, RebootMode reboot);
Exit resume(const Options& options, RebootMode reboot);
Exit poll(const Options& options, RebootMode reboot, bool only_when_due);

void show_status(const Options& options);
void show_history(const Options& options);
void print_outcome(const Options& options, const Journal& journal, Outcome outcome);

// The systemd units run the verbs below.
void run_services_unit(const Options& options);
void stop_services_unit(const Options& options);
Exit run_resume_unit(const Options& options);

}  // namespace tally::update
