#include "userspace/files/accounts.hpp"

#include <algorithm>

#include "userspace/base/words.hpp"

namespace tally {
namespace {

constexpr const char* kPasswd = "passwd";
constexpr const char* kGroup = "group";
constexpr size_t kIdField = 2;
constexpr size_t kUsersGroupField = 3;
constexpr size_t kHomeField = 5;
constexpr size_t kMembersField = 3;
// adduser and useradd give the ids from here on to people.
constexpr uint32_t kFirstPersonalId = 1000;

// The fields of one line, of which the first is the name.
using Account = Strings;
using Accounts = std::vector<Account>;
// These map an old id to a new one.
using NewIds = std::map<uint32_t, uint32_t>;

Strings words_between(std::string_view text, char separator) {
  const auto words = split(text, separator);
  return text.empty() ? Strings() : Strings(words.begin(), words.end());
}

Accounts read_accounts(const Path& tree, const Path& file) {
  std::string text = read_text(tree, file).value_or("");
  if (text.ends_with('\n')) text.pop_back();
  Accounts accounts;
  for (const std::string& line : words_between(text, '\n'))
    accounts.push_back(line.empty() ? Account{""} : words_between(line, ':'));
  return accounts;
}

std::string field_of(const Account& account, size_t field) {
  return field < account.size() ? account[field] : "";
}

const Account* find_account(const Accounts& accounts, const std::string& value, size_t field = 0) {
  const auto found =
      std::ranges::find_if(accounts, [&](const Account& each) { return field_of(each, field) == value; });
  return found == accounts.end() ? nullptr : &*found;
}

bool lists_groups(const Path& file) {
  return file == kGroup || file == "gshadow";
}

Strings members_of(const Account* group) {
  return group == nullptr ? Strings() : words_between(field_of(*group, kMembersField), ',');
}

void set_members(Account& group, const Strings& members) {
  if (group.size() > kMembersField) group[kMembersField] = join(members, ",");
}

void merge_members(Account& group, const Accounts& kept, const Accounts& earlier) {
  Strings members = members_of(&group);
  const Strings known = members_of(find_account(earlier, group[0]));
  for (const std::string& member : members_of(find_account(kept, group[0]))) {
    if (std::ranges::count(members, member) + std::ranges::count(known, member) == 0)
      members.push_back(member);
  }
  set_members(group, members);
}

// Returns `later`, with the accounts and the members that `kept` has and `earlier` lacks.
Accounts merge(const Path& file, const Accounts& kept, const Accounts& earlier, const Accounts& later) {
  Accounts merged = later;
  if (lists_groups(file)) {
    for (Account& group : merged) merge_members(group, kept, earlier);
  }
  std::ranges::copy_if(kept, std::back_inserter(merged), [&](const Account& account) {
    return account.size() > 1 && find_account(later, account[0]) == nullptr &&
           find_account(earlier, account[0]) == nullptr;
  });
  return merged;
}

std::string text_of(const Accounts& accounts) {
  std::string text;
  for (const Account& account : accounts) text += format_text("{}\n", join(account, ":"));
  return text;
}

void follow_target(Accounts& later, const Accounts& earlier, const Accounts& target) {
  for (Account& account : later) {
    const Account* old = find_account(earlier, account[0]);
    const Account* successor = find_account(target, account[0]);
    if (old != nullptr && successor != nullptr && account == *old) account = *successor;
  }
}

// The ids of the accounts that return, where others have them by now.
struct Clashes {
  // These names are what a package has renamed a returning account to, and go.
  std::set<std::string> renamed;
  // This maps a returning account's name to its new id.
  std::map<std::string, uint32_t> moved;
  NewIds new_ids;
};

Clashes find_clashes(const Accounts& failed, const Accounts& target,
                     const std::function<bool(const Account& old, const Account& holder)>& is_renamed) {
  std::set<std::string> taken;
  for (const Accounts* accounts : {&failed, &target}) {
    for (const Account& account : *accounts) taken.insert(field_of(account, kIdField));
  }
  Clashes clashes;
  for (const Account& old : target) {
    const auto id = parse_decimal(field_of(old, kIdField));
    const Account* holder = id ? find_account(failed, old[kIdField], kIdField) : nullptr;
    // A second name for root is meant to share its id.
    if (holder == nullptr || id == 0U || find_account(failed, old[0]) != nullptr) continue;
    if (is_renamed(old, *holder)) {
      clashes.renamed.insert(holder->front());
      continue;
    }
    uint32_t free_id = *id;
    const bool counts_down = *id < kFirstPersonalId;
    if (counts_down) free_id = kFirstPersonalId - 1;
    while (!taken.insert(decimal(free_id)).second) free_id = counts_down ? free_id - 1 : free_id + 1;
    clashes.new_ids[*id] = clashes.moved[old[0]] = free_id;
  }
  return clashes;
}

bool is_renamed_user(const Account& old, const Account& holder) {
  const std::string home = field_of(old, kHomeField);
  return home == field_of(holder, kHomeField) && home.size() > 1 && home != "/nonexistent" &&
         field_of(old, kUsersGroupField) == field_of(holder, kUsersGroupField);
}

void change_owners(const Path& root, const Path& target, const Path& path, const NewIds& users,
                   const NewIds& groups) {
  std::optional<struct stat> facts = examine(target, path);
  if (!facts || (!users.contains(facts->st_uid) && !groups.contains(facts->st_gid)) || !examine(root, path))
    return;
  if (users.contains(facts->st_uid)) facts->st_uid = users.at(facts->st_uid);
  if (groups.contains(facts->st_gid)) facts->st_gid = groups.at(facts->st_gid);
  copy_attributes(target / path, *facts, root / path);
}

Accounts resolve_clashes(const Path& file, Accounts accounts, const Accounts& failed, const Clashes& users,
                         const Clashes& groups) {
  const Clashes& own = lists_groups(file) ? groups : users;
  std::erase_if(accounts, [&](const Account& account) { return own.renamed.contains(account[0]); });
  for (Account& account : accounts) {
    if (lists_groups(file)) {
      Strings members = members_of(&account);
      std::erase_if(members, [&](const std::string& member) { return users.renamed.contains(member); });
      set_members(account, members);
    }
    if ((file == kPasswd || file == kGroup) && own.moved.contains(account[0]))
      account[kIdField] = decimal(own.moved.at(account[0]));
    const auto group = parse_decimal(field_of(account, kUsersGroupField));
    if (file == kPasswd && group && groups.new_ids.contains(*group) &&
        find_account(failed, account[0]) == nullptr)
      account[kUsersGroupField] = decimal(groups.new_ids.at(*group));
  }
  return accounts;
}

}  // namespace

Paths account_files() {
  return {kPasswd, "shadow", kGroup, "gshadow", "subuid", "subgid"};
}

std::map<Path, std::string> merge_accounts(const Path& earlier, const Path& later, const Path& target,
                                           UntouchedAccounts untouched) {
  std::map<Path, std::string> texts;
  for (const Path& file : account_files()) {
    const Accounts old = read_accounts(earlier, file);
    const Accounts kept = read_accounts(target, file);
    Accounts own = read_accounts(later, file);
    if (untouched == UntouchedAccounts::FollowTarget) follow_target(own, old, kept);
    texts[file] = text_of(merge(file, kept, old, own));
  }
  return texts;
}

void write_account_file(const Path& etc, const Path& file, const std::string& text, const Path& later,
                        const Path& target) {
  const bool is_there = read_text(later, file).has_value();
  // A link in place of the file is the user's own arrangement.
  if (!is_there && (!read_text(target, file) || examine(later, file))) return;
  if (read_text(etc, file) != text) replace_text(etc, file, text, is_there ? later : target);
}

void restore_accounts(const Path& root, const Path& failed, const Path& target, const Paths& restored,
                      Leftovers& leftovers) {
  const Clashes users = find_clashes(read_accounts(failed / "etc", kPasswd),
                                     read_accounts(target / "etc", kPasswd), is_renamed_user);
  const Clashes groups = find_clashes(
      read_accounts(failed / "etc", kGroup), read_accounts(target / "etc", kGroup),
      [&](const Account& /*old*/, const Account& holder) { return users.renamed.contains(holder[0]); });
  for (const Path& file : account_files()) {
    attempt("etc" / file, leftovers, [&] {
      const Accounts present = read_accounts(failed / "etc", file);
      const Accounts merged = merge(file, read_accounts(target / "etc", file), present, present);
      write_account_file(root / "etc", file, text_of(resolve_clashes(file, merged, present, users, groups)),
                         failed / "etc", target / "etc");
    });
  }
  for (const Path& path : restored)
    attempt(path, leftovers, [&] { change_owners(root, target, path, users.new_ids, groups.new_ids); });
}

}  // namespace tally
