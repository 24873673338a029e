// Userspace throws these, and `main` prints them once.
#pragma once

#include <cerrno>
#include <cstring>
#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>

#include "shared/result.hpp"
#include "shared/text.hpp"

namespace tally {

using Path = std::filesystem::path;

class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Stored data that a later release wrote. It must be left as it is.
class NewerFormat : public Error {
 public:
  using Error::Error;
};

inline Failure errno_failure(int code = errno) {
  return {std::strerror(code), code == ENOENT ? Failure::Kind::NotFound : Failure::Kind::Other};
}

// The value, or an error that reads "ACTION: cause".
template <typename T>
T require(Result<T> result, std::string_view action) {
  if (!result) throw Error(concat({action, ": ", result.cause()}));
  return std::move(*result);
}

// The result of a system call, or an error that reads "ACTION PATH: cause".
template <typename Number>
Number checked_call(Number result, std::string_view action, const Path& path) {
  if (result >= 0) return result;
  const Failure failure = errno_failure();
  throw Error(concat({action, " ", path.native(), ": ", failure.cause}));
}

}  // namespace tally
