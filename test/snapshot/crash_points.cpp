#include "test/snapshot/crash_points.hpp"

#include <elf.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ptrace.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include <climits>
#include <csignal>
#include <iostream>
#include <map>

#include "shared/text.hpp"
#include "userspace/base/descriptor.hpp"

namespace tally::test {
namespace {

enum class Effect { None, Metadata, Bytes, FileSync, DiskSync };

Effect effect_of(const __ptrace_syscall_info& call) {
  switch (call.entry.nr) {
    case SYS_write:
    case SYS_pwrite64:
    case SYS_sendfile:
    case SYS_copy_file_range: return Effect::Bytes;
    case SYS_ioctl: return call.entry.args[1] == FICLONE ? Effect::Bytes : Effect::None;
    case SYS_fsync:
    case SYS_fdatasync: return Effect::FileSync;
    case SYS_syncfs: return Effect::DiskSync;
    case SYS_openat: return (call.entry.args[2] & O_CREAT) != 0 ? Effect::Metadata : Effect::None;
#ifdef SYS_rename
    case SYS_rename:
    case SYS_unlink:
    case SYS_rmdir:
    case SYS_mkdir:
    case SYS_link:
    case SYS_symlink:
#endif
    case SYS_renameat:
    case SYS_renameat2:
    case SYS_unlinkat:
    case SYS_mkdirat:
    case SYS_linkat:
    case SYS_symlinkat:
    // The child that this waits for makes or removes a subvolume.
    case SYS_clone: return Effect::Metadata;
    default: return Effect::None;
  }
}

// The files with bytes that a power cut would lose.
class UnsyncedFiles {
 public:
  // Returns whether the call changes anything on a disk.
  bool note(pid_t child, const __ptrace_syscall_info& call) {
    const Effect effect = effect_of(call);
    if (effect == Effect::None || effect == Effect::Metadata) return effect == Effect::Metadata;
    const Path file = format_text("/proc/{}/fd/{}", child, call.entry.args[0]);
    struct stat facts {};
    if (call.entry.args[0] <= STDERR_FILENO || ::stat(file.c_str(), &facts) != 0) return false;
    if (effect == Effect::DiskSync) files_.clear();
    if (effect == Effect::FileSync) files_.erase(facts.st_ino);
    if (effect != Effect::Bytes || !S_ISREG(facts.st_mode)) return false;
    return files_.try_emplace(facts.st_ino, require(Descriptor::open(file, O_WRONLY), "cannot open")).second;
  }

  void lose() const {
    for (const auto& [inode, file] : files_) {
      struct stat facts {};
      checked_call(::fstat(file.get(), &facts), "cannot examine", "a file");
      const std::array times{facts.st_atim, facts.st_mtim};
      checked_call(::ftruncate(file.get(), 0) | ::futimens(file.get(), times.data()), "cannot empty",
                   "a file");
    }
  }

 private:
  std::map<ino_t, Descriptor> files_;
};

[[noreturn]] void run_traced(const std::function<void()>& action) try {
  checked_call(::ptrace(PTRACE_TRACEME, 0, nullptr, nullptr) | ::raise(SIGSTOP), "cannot trace", "the test");
  action();
  ::_exit(0);
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  ::_exit(1);
}

// Calls `visit` before and after each system call of the action, and kills that if it returns false. Returns
// whether the action has succeeded.
bool trace(const std::function<void()>& action,
           const std::function<bool(pid_t, const __ptrace_syscall_info&)>& visit) {
  const pid_t child = ::fork();
  if (child == 0) run_traced(action);
  int status = 0;
  ::waitpid(child, &status, 0);
  checked_call(::ptrace(PTRACE_SETOPTIONS, child, nullptr, PTRACE_O_TRACESYSGOOD | PTRACE_O_EXITKILL),
               "cannot trace", "the test");
  while (::ptrace(PTRACE_SYSCALL, child, nullptr, 0) == 0 && ::waitpid(child, &status, 0) == child &&
         WIFSTOPPED(status)) {
    if (WSTOPSIG(status) != (SIGTRAP | 0x80) && WSTOPSIG(status) != SIGCHLD) break;
    __ptrace_syscall_info call{};
    ::ptrace(PTRACE_GET_SYSCALL_INFO, child, sizeof call, &call);
    if (!visit(child, call)) break;
  }
  if (WIFSTOPPED(status)) {
    ::kill(child, SIGKILL);
    ::waitpid(child, nullptr, 0);
  }
  return status == 0;
}

Path path_at(pid_t child, uint64_t address) {
  std::array<char, PATH_MAX> path{};
  const auto memory = require(Descriptor::open(format_text("/proc/{}/mem", child), O_RDONLY), "cannot trace");
  checked_call(::pread(memory.get(), path.data(), path.size() - 1, static_cast<off_t>(address)),
               "cannot trace", "the test");
  return path.data();
}

bool takes_space(pid_t child, const __ptrace_syscall_info& call) {
  const auto number = static_cast<long>(call.entry.nr);
#ifdef SYS_unlink
  if (number == SYS_unlink || number == SYS_rmdir) return false;
#endif
  if (number == SYS_openat && effect_of(call) != Effect::None)
    return !exists(path_at(child, call.entry.args[1]));
  if (effect_of(call) == Effect::Bytes)
    return call.entry.args[0] > STDERR_FILENO &&
           std::filesystem::is_regular_file(format_text("/proc/{}/fd/{}", child, call.entry.args[0]));
  return effect_of(call) == Effect::Metadata && number != SYS_unlinkat && number != SYS_clone;
}

// Before the call, this has the kernel skip it. After it, this sets its result.
void fail_call(pid_t child, bool is_before) {
  user_regs_struct registers{};
  iovec place{&registers, sizeof registers};
  ::ptrace(PTRACE_GETREGSET, child, NT_PRSTATUS, &place);
#ifdef __x86_64__
  (is_before ? registers.orig_rax : registers.rax) = static_cast<uint64_t>(is_before ? -1 : -ENOSPC);
#else
  int none = -1;
  iovec number{&none, sizeof none};
  if (is_before) ::ptrace(PTRACE_SETREGSET, child, NT_ARM_SYSTEM_CALL, &number);
  registers.regs[0] = static_cast<uint64_t>(-ENOSPC);
#endif
  checked_call(::ptrace(PTRACE_SETREGSET, child, NT_PRSTATUS, &place), "cannot trace", "the test");
}

}  // namespace

bool cut_power_at(size_t nth, const std::function<void()>& action) {
  UnsyncedFiles unsynced;
  const bool has_succeeded = trace(action, [&](pid_t child, const __ptrace_syscall_info& call) {
    return call.op != PTRACE_SYSCALL_INFO_ENTRY || !unsynced.note(child, call) || --nth > 0;
  });
  if (nth > 0 && !has_succeeded) throw std::runtime_error("the action has failed before the power cut");
  unsynced.lose();
  return nth == 0;
}

bool fill_disk_at(size_t nth, const std::function<bool()>& is_full, const std::function<void()>& action) {
  bool fails = false;
  const bool has_succeeded = trace(action, [&](pid_t child, const __ptrace_syscall_info& call) {
    if (call.op == PTRACE_SYSCALL_INFO_ENTRY)
      fails = takes_space(child, call) && (nth == 0 || --nth == 0) && is_full();
    if (fails && call.op != PTRACE_SYSCALL_INFO_NONE) fail_call(child, call.op == PTRACE_SYSCALL_INFO_ENTRY);
    return true;
  });
  if (!has_succeeded) throw std::runtime_error("the action has failed on the full disk");
  return nth == 0;
}

}  // namespace tally::test
