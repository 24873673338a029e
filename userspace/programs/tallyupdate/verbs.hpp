// Each verb prints its own result, and throws if it cannot do its work.
#pragma once

#include "userspace/programs/cli/options.hpp"
#include "userspace/publish/signing.hpp"
#include "userspace/update/engine/engine.hpp"

namespace tally::update {

enum class ImageProduct { Disk, Kernel };

// Writes a new private key, and its public key beside it as NAME.pub.pem. The passphrase's file may be empty.
void make_key(const Options& options, const Path& private_file, const Path& passphrase_file);
// Without a request, the bundle is unsigned.
void bundle_release(const Options& options, const Path& release_file,
                    const std::optional<SigningRequest>& signing, const std::vector<Path>& recipient_files,
                    const Path& output);
void sign(const Options& options, const Path& bundle, const SigningRequest& signing,
          const std::vector<Path>& earlier_signer_files, const Path& output);
void build_image(const Options& options, const Path& image_file, const SigningRequest& signing,
                 const Path& output, ImageProduct product);
// Puts what the agent needs to know into the initramfs that is being built in that directory.
void write_agent_files(const Options& options, const Path& initramfs);

Exit install(const Options& options, const std::string& address, const Request& request);
Exit proceed(const Options& options, Goal goal, std::optional<RebootMode> reboot);
Exit roll_back(const Options& options, RebootMode reboot, Data data);
void reset(const Options& options, RebootMode reboot);
void withdraw_reset(const Options& options);
void revert(const Options& options, RebootMode reboot);
// Stops the run that holds the lock, if there is one, and then reverts its release.
void cancel(const Options& options, RebootMode reboot);
void hold_reboot(const Options& options, const std::string& name, Duration time);
Exit resume(const Options& options, RebootMode reboot);
Exit poll(const Options& options, RebootMode reboot, bool only_when_due);

void inspect(const Options& options, const std::string& address);
void show_status(const Options& options);
void show_history(const Options& options);
void print_outcome(const Options& options, const Journal& journal, Outcome outcome);

// The systemd units run the verbs below.
void run_services_unit(const Options& options);
void stop_services_unit(const Options& options);
Exit run_resume_unit(const Options& options);
// Serves org.tallyboot.Update1 until the bus goes away.
void run_bus_unit(const Options& options);

}  // namespace tally::update
