// How userspace reports failure. It returns a failure that the caller has a plan for, and throws any other,
// which `main` prints once.
#pragma once

#include <cerrno>
#include <filesystem>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <variant>

#include "shared/result.hpp"
#include "shared/text.hpp"
#include "userspace/base/format.hpp"

namespace tally {

using Path = std::filesystem::path;

// `--json` shows each code's word, so a word never changes. docs/errors.md says what each one means.
enum class ErrorCode {
  Failed,
  Usage,
  BadConfiguration,
  NotFound,
  NoSpace,
  PermissionDenied,
  NewerFormat,
  NoEsp,
  NoSystemd,
  VariableRefused,
  SecureBootRefused,
  NoSuchEntry,
  NotATrial,
  Busy,
  DamagedJournal,
  Unreachable,
  ServerRefused,
  Untrusted,
  BadBundle,
  MissingFeature,
  Incompatible,
  EpochTooLow,
  FailedBefore,
  NotNewer,
  DoesNotFit,
  NoEarlierRelease,
  WrongPhase,
  NoSoftReboot,
  RebootRefused,
  Postponed,
  BadLayout,
  Expired,
  CannotDecrypt,
  Cancelled,
};

std::string_view code_name(ErrorCode code);

class Error : public std::runtime_error {
 public:
  explicit Error(const std::string& message) : Error(ErrorCode::Failed, message) {}
  Error(ErrorCode code, const std::string& message) : std::runtime_error(message), code_(code) {}
  // The message reads "ACTION: cause", and the code follows from the kind of failure.
  Error(std::string_view action, const Failure& failure);

  // The message reads "ACTION PATH: cause".
  Error(std::string_view action, const Path& path, const Failure& failure);
  // Converts any exception, and keeps the code if it has one.
  static Error from(const std::exception& exception);

  ErrorCode code() const { return code_; }
  // If an operation on a file has failed, these are that file and the system's reason. Otherwise they are
  // empty and the whole message.
  Path path() const { return file_ ? file_->path : Path(); }
  std::string cause() const { return file_ ? file_->cause : what(); }
  // Returns this error with "CONTEXT: " before its message. `fallback` replaces the general code `Failed`.
  Error within(std::string_view context, ErrorCode fallback = ErrorCode::Failed) const;

 private:
  struct File {
    Path path;
    std::string cause;
  };

  ErrorCode code_;
  std::shared_ptr<const File> file_;
};

// An error that a handler can catch by its code.
template <ErrorCode Code>
class ErrorWith : public Error {
 public:
  explicit ErrorWith(const std::string& message) : Error(Code, message) {}
};

// A later release wrote the stored data, which must be left as it is.
using NewerFormat = ErrorWith<ErrorCode::NewerFormat>;

// A value, or the error that stands in its place.
template <typename T = Done>
class [[nodiscard]] Expected {
 public:
  Expected(T value) : content_(std::move(value)) {}
  Expected(Error error) : content_(std::move(error)) {}

  explicit operator bool() const { return content_.index() == 0; }
  const Error& error() const { return std::get<Error>(content_); }
  bool is_error(ErrorCode code) const { return !*this && error().code() == code; }

  // These throw the error if there is no value.
  const T& value() const {
    if (!*this) throw Error(error());
    return std::get<T>(content_);
  }
  const T* operator->() const { return &value(); }

 private:
  std::variant<T, Error> content_;
};

Failure errno_failure(int code = errno);

// Returns the value, or throws an error that reads "ACTION: cause".
template <typename T>
T require(Result<T> result, std::string_view action) {
  if (!result) throw Error(action, result.failure());
  return std::move(*result);
}

// Does the same for an operation on a file.
template <typename T>
T require(Result<T> result, std::string_view action, const Path& path) {
  if (!result) throw Error(action, path, result.failure());
  return std::move(*result);
}

// Throws an error that reads "ACTION PATH: cause", with the cause from errno.
[[noreturn]] void throw_errno(std::string_view action, const Path& path);

// Returns the result of a system call, or throws if that is negative.
template <typename Number>
Number checked_call(Number result, std::string_view action, const Path& path) {
  if (result < 0) throw_errno(action, path);
  return result;
}

}  // namespace tally
