#include "userspace/base/error.hpp"

#include <cstring>

namespace tally {
namespace {

ErrorCode code_of(const Failure& failure) {
  switch (failure.kind) {
    case Failure::Kind::NotFound: return ErrorCode::NotFound;
    case Failure::Kind::NoSpace: return ErrorCode::NoSpace;
    case Failure::Kind::Denied: return ErrorCode::PermissionDenied;
    case Failure::Kind::Busy:
    case Failure::Kind::Unsupported:
    case Failure::Kind::Other: return ErrorCode::Failed;
  }
  __builtin_unreachable();
}

}  // namespace

std::string_view code_name(ErrorCode code) {
  switch (code) {
    case ErrorCode::Failed: return "failed";
    case ErrorCode::Usage: return "usage";
    case ErrorCode::BadConfiguration: return "bad-configuration";
    case ErrorCode::NotFound: return "not-found";
    case ErrorCode::NoSpace: return "no-space";
    case ErrorCode::PermissionDenied: return "permission-denied";
    case ErrorCode::NewerFormat: return "newer-format";
    case ErrorCode::NoEsp: return "no-esp";
    case ErrorCode::NoSystemd: return "no-systemd";
    case ErrorCode::VariableRefused: return "variable-refused";
    case ErrorCode::SecureBootRefused: return "secure-boot-refused";
    case ErrorCode::NoSuchEntry: return "no-such-entry";
    case ErrorCode::NotATrial: return "not-a-trial";
    case ErrorCode::Busy: return "busy";
    case ErrorCode::DamagedJournal: return "damaged-journal";
    case ErrorCode::Unreachable: return "unreachable";
    case ErrorCode::ServerRefused: return "server-refused";
    case ErrorCode::Untrusted: return "untrusted";
    case ErrorCode::BadBundle: return "bad-bundle";
    case ErrorCode::MissingFeature: return "missing-feature";
    case ErrorCode::Incompatible: return "incompatible";
    case ErrorCode::EpochTooLow: return "epoch-too-low";
    case ErrorCode::FailedBefore: return "failed-before";
    case ErrorCode::NotNewer: return "not-newer";
    case ErrorCode::DoesNotFit: return "does-not-fit";
    case ErrorCode::Expired: return "expired";
    case ErrorCode::CannotDecrypt: return "cannot-decrypt";
    case ErrorCode::Cancelled: return "cancelled";
    case ErrorCode::NoEarlierRelease: return "no-earlier-release";
    case ErrorCode::WrongPhase: return "wrong-phase";
    case ErrorCode::NoSoftReboot: return "no-soft-reboot";
    case ErrorCode::RebootRefused: return "reboot-refused";
    case ErrorCode::Postponed: return "postponed";
    case ErrorCode::BadLayout: return "bad-layout";
  }
  __builtin_unreachable();
}

Error::Error(std::string_view action, const Failure& failure)
    : Error(code_of(failure), format_text("{}: {}", action, failure.cause)) {}

Error::Error(std::string_view action, const Path& path, const Failure& failure)
    : Error(format_text("{} {}", action, path.native()), failure) {
  file_ = std::make_shared<File>(File{path, failure.cause});
}

Error Error::from(const std::exception& exception) {
  if (const auto* own = dynamic_cast<const Error*>(&exception)) return *own;
  const auto* system = dynamic_cast<const std::system_error*>(&exception);
  if (system == nullptr) return Error(exception.what());
  const Failure failure = errno_failure(system->code().value());
  Error error(code_of(failure), exception.what());
  if (const auto* file = dynamic_cast<const std::filesystem::filesystem_error*>(system))
    error.file_ =
        std::make_shared<File>(File{file->path2().empty() ? file->path1() : file->path2(), failure.cause});
  return error;
}

Error Error::within(std::string_view context, ErrorCode fallback) const {
  Error error(code_ == ErrorCode::Failed ? fallback : code_, format_text("{}: {}", context, what()));
  error.file_ = file_;
  return error;
}

Failure errno_failure(int code) {
  Failure failure{std::strerror(code)};
  if (code == ENOENT) failure.kind = Failure::Kind::NotFound;
  if (code == ENOSPC || code == EDQUOT) failure.kind = Failure::Kind::NoSpace;
  if (code == EACCES || code == EPERM || code == EROFS) failure.kind = Failure::Kind::Denied;
  if (code == EBUSY) failure.kind = Failure::Kind::Busy;
  if (code == EINVAL) failure.kind = Failure::Kind::Unsupported;
  return failure;
}

void throw_errno(std::string_view action, const Path& path) {
  const Failure failure = errno_failure();
  throw Error(action, path, failure);
}

}  // namespace tally
