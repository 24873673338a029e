#pragma once

#include <map>
#include <random>
#include <string>

namespace tally::test {

// Shell commands that change a directory at random. The same seed gives the same commands.
class RandomTree {
 public:
  RandomTree(std::string top, unsigned seed) : top_(std::move(top)), random_(seed) {}

  // Names are few, so that what was deleted comes back, and often as something else.
  std::string change(size_t steps);

 private:
  enum class Type { Directory, File, Other };

  size_t below(size_t limit) { return random_() % limit; }
  std::string any_of(Type type);
  std::string create();
  std::string alter(const std::string& path);
  std::string remove(const std::string& path);

  std::string top_;
  std::mt19937 random_;
  std::map<std::string, Type> items_;
};

// Prints all that a root image keeps of the current directory, on the host and in the guest alike. Under
// fakeroot, find knows an item's type only once it has had to examine it.
constexpr const char* kListTree =
    R"(export LC_ALL=C; each() { find . -fprintf /dev/null %m "$@"; }; {)"
    R"( each \( -type d -printf '%p d %m %U:%G %Ts\n' -o -printf '%p %y %m %U:%G %Ts %n %s %l\n' \);)"
    R"( each -type f -exec md5sum {} +; each -type c -exec stat -c '%n %t:%T' {} +;)"
    R"( each -type f,d -exec getfattr -d -e hex {} + 2>/dev/null |)"
    R"( while read -r line; do case $line in '#'*) file=$line ;; ?*) echo "$file $line" ;; esac; done; } | sort)";

}  // namespace tally::test
