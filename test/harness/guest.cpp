#include "test/harness/guest.hpp"

#include "shared/counter.hpp"
#include "shared/text.hpp"
#include "test/harness/bench.hpp"

namespace tally::test {

Path guest_file(const Path& name, Processor processor) {
  return project_path(processor == Processor::X64 ? "build/guest" : "build/aarch64/guest") / name;
}

// The later options spare an emulated processor work that proves nothing here. With random addresses, QEMU
// translates each library anew for each process. On a busy host its timer is late, and the kernel's check of
// it would end in a panic.
std::string guest_options(const std::string& stem, const std::string& more) {
  return concat(
      {"root=/dev/vdb rw console=ttyS0 quiet fsck.mode=skip mitigations=off cryptomgr.notests norandmaps "
       "no_timer_check initcall_blacklist=jent_mod_init,crypto_kdf108_init,init_encrypted ",
       more, " version=", stem});
}

std::string await_unit(const std::string& name) {
  return concat(
      {"grep -m 1 -E '^(Finished|Started|Failed to start) ' <(journalctl -b -f -n all -o cat _PID=1 UNIT=",
       name, ") | grep -qv ^Failed"});
}

Guest::Guest(const Path& source, Processor processor) {
  hardware.processor = processor;
  for (const std::string& name : names_in(source))
    must_run({"cp", "--sparse=always", source / name, workspace / name});
  hardware.memory_mebibytes = 512;
}

void Guest::add_entry(const std::string& name, const std::string& options, const std::string& initrd) const {
  esp.put("/loader/entries/" + name + ".conf",
          entry_text(EntryName::parse(name + ".conf").stem, options, initrd));
}

std::string Guest::entry_text(const std::string& stem, const std::string& options,
                              const std::string& initrd) const {
  std::string all = guest_options(stem, options);
  if (hardware.processor == Processor::Aarch64) all.replace(all.find("ttyS0"), 5, "ttyAMA0");
  return concat({"title Debian 13\nlinux /vmlinuz\ninitrd ", initrd, "\noptions ", all, "\n"});
}

void Guest::put(const std::string& path, std::string_view bytes, bool executable) const {
  const Workspace scratch;
  write(scratch / "file", bytes);
  std::string script;
  Path directory;
  for (const Path& name : Path(path).parent_path()) {
    directory /= name;
    // debugfs damages the file system when it is told to make a directory that exists.
    const Outcome found = run({"debugfs", "-R", "stat " + directory.string(), workspace / "root.ext4"});
    if (found.output.empty()) script += "mkdir " + directory.string() + "\n";
  }
  script += concat({"rm ", path, "\nwrite ", (scratch / "file").string(), " ", path, "\nsif ", path, " mode ",
                    executable ? "0100755" : "0100644", "\ncat ", path, "\n"});
  write(scratch / "script", script);
  // It exits with 0 whatever happens.
  const std::string output = must_run({"debugfs", "-w", "-f", scratch / "script", workspace / "root.ext4"});
  if (!output.ends_with(bytes)) throw std::runtime_error("cannot write " + path + " in the guest");
}

void Guest::start() {
  Hardware machine = hardware;
  machine.add_disk(disk.image(), esp_options);
  machine.add_disk(workspace /
                   (std::filesystem::exists(workspace / "root.btrfs") ? "root.btrfs" : "root.ext4"));
  for (const Path& image : more_disks) machine.add_disk(image);
  for (const auto& [image, log] : logged_disks) machine.add_logged_disk(image, log);
  machine_.emplace(machine, workspace.path());
}

void Guest::await_boot_of(const std::string& stem) {
  while (true) {
    machine_->second_port().await("booted: ");
    const std::string options = replace_all(machine_->second_port().await("\n"), '\n', ' ');
    if (options == "never ") throw std::runtime_error("the guest did not leave:\n" + console().transcript());
    if (contains(options, " version=" + stem + " ")) return;
  }
}

std::string Guest::await_message(const std::string& pattern) {
  return must("grep -m 1 '" + pattern + "' <(journalctl -b -f -n all -o cat -t tallyboot 2>/dev/null)");
}

std::string Guest::must(const std::string& command) {
  Outcome outcome = shell(command);
  if (outcome.status != 0) throw std::runtime_error(command + " failed in the guest:\n" + outcome.output);
  return std::move(outcome.output);
}

void Guest::leave_or_fail(const std::string& command) {
  // The shutdown may kill it before it ends.
  machine_->second_port().send(
      command +
      " </dev/null 2>&1 | cat >/dev/console; case ${PIPESTATUS[0]} in 1 | 2) echo 'booted: never' ;; esac\n");
}

void Guest::power_off() {
  leave("systemctl poweroff");
  machine_->await_power_off();
}

size_t Guest::boots() {
  return count_firmware_starts(console().transcript());
}

}  // namespace tally::test
