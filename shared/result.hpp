#pragma once

#include <optional>
#include <string>
#include <utility>

namespace tally {

struct Failure {
  enum class Kind { NotFound, NoSpace, Denied, Busy, Unsupported, Other };

  std::string cause;
  Kind kind = Kind::Other;
};

// A value, or why there is none. Reading the wrong side is a bug in the caller.
template <typename T>
class [[nodiscard]] Result {
 public:
  Result(T value) : value_(std::move(value)) {}
  Result(Failure failure) : failure_(std::move(failure)) {}

  explicit operator bool() const { return value_.has_value(); }
  T& operator*() { return *value_; }
  const T& operator*() const { return *value_; }
  T* operator->() { return &*value_; }
  const T* operator->() const { return &*value_; }

  const Failure& failure() const { return failure_; }
  const std::string& cause() const { return failure_.cause; }
  bool not_found() const { return !value_ && failure_.kind == Failure::Kind::NotFound; }

 private:
  std::optional<T> value_;
  Failure failure_;
};

struct Done {};
using Status = Result<Done>;

}  // namespace tally
