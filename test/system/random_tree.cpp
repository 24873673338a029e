#include "test/system/random_tree.hpp"

#include <array>

#include "shared/text.hpp"

namespace tally::test {
namespace {

std::string in_quotes(const std::string& path) {
  return " '" + path + "'\n";
}

}  // namespace

std::string RandomTree::any_of(Type type) {
  std::vector<std::string> paths;
  for (const auto& [path, own] : items_) {
    if (own == type) paths.push_back(path);
  }
  return paths.empty() ? "" : paths[below(paths.size())];
}

std::string RandomTree::remove(const std::string& path) {
  std::erase_if(items_,
                [&](const auto& item) { return item.first == path || item.first.starts_with(path + "/"); });
  return "rm -rf" + in_quotes(path);
}

std::string RandomTree::create() {
  constexpr std::array kNames{"a", "b", "c d", ".e"};
  const std::string parent = any_of(Type::Directory);
  const std::string path = concat({parent, "/", kNames[below(kNames.size())]});
  const std::string clear = remove(path);
  const std::string file = any_of(Type::File);
  const auto make = [&](Type type, const std::string& command, const std::string& arguments = "") {
    items_[path] = type;
    return concat({clear, command, " '", path, "'", arguments, "\n"});
  };
  switch (below(10)) {
    case 0:
    case 1:
    case 2: return make(Type::Directory, "mkdir");
    case 3: return make(Type::Other, "ln -s ../" + decimal(below(3)));
    case 4: return make(Type::Other, "mknod", below(2) == 0 ? " p" : " c 1 " + decimal(below(3)));
    case 5:
    case 6: return make(Type::File, file.empty() ? "touch" : "ln '" + file + "'");
    default: return make(Type::File, "echo " + decimal(below(10)) + " >");
  }
}

// Some of these keep the size and the time, which is all that a quick comparison would look at.
std::string RandomTree::alter(const std::string& path) {
  const std::string number = decimal(below(3));
  constexpr std::array kModes{"755", "4755", "1700", "2750"};
  switch (below(6)) {
    case 0: return concat({"chmod ", kModes[below(kModes.size())], in_quotes(path)});
    case 1: return concat({"chown ", number, ":1", number, in_quotes(path)});
    case 2: return concat({"setfattr -n user.", number, " -v ", decimal(below(3)), in_quotes(path)});
    case 3:
      return concat({"setfattr -n user.", number, " -v 0", in_quotes(path), "setfattr -x user.", number,
                     in_quotes(path)});
    case 4: return "touch -d @" + number + in_quotes(path);
    default:
      return items_[path] == Type::File
                 ? concat({"echo ", number, " >", in_quotes(path), "touch -d @0", in_quotes(path)})
                 : "";
  }
}

std::string RandomTree::change(size_t steps) {
  std::string script = items_.emplace(top_, Type::Directory).second ? "mkdir -p" + in_quotes(top_) : "";
  for (size_t i = 0; i < steps; ++i) {
    const size_t choice = below(10);
    const std::string path = any_of(static_cast<Type>(below(choice == 0 ? 3 : 2)));
    if (choice >= 5 || path.empty()) {
      script += create();
    } else {
      script += choice == 0 && path != top_ ? remove(path) : alter(path);
    }
  }
  return script;
}

}  // namespace tally::test
