#include "userspace/update/root/os_tree.hpp"

#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

using testing::HasSubstr;
using testing::ThrowsMessage;
using update::OsTree;

TEST(OsTrees, LinksLeadWhereTheyWouldInsideTheTree) {
  const Workspace top;
  must_run({"sh", "-c",
            "cd $0; mkdir -p usr/share/x etc; ln -s /usr/share/x etc/a; ln -s ../../../../etc/a/f usr/b; ln "
            "-s c c",
            top.path()});
  EXPECT_EQ(OsTree(top.path()).locate("/usr/b"), top / "usr/share/x/f");
  EXPECT_THAT([&] { OsTree(top.path()).locate("/c"); }, ThrowsMessage<Error>(HasSubstr("loop of links")));
}

TEST(OsTrees, ARootMustKeepTheModulesThatAreLoaded) {
  const Workspace old;
  const Workspace fresh;
  const auto add_modules = [](const Workspace& top, const Strings& files) {
    std::string list;
    for (const std::string& file : files) {
      write(top / "lib/modules/6.1" / file, "");
      list += file + ": kernel/other.ko\n";
    }
    write(top / "lib/modules/6.1/modules.dep", list);
  };
  const auto check = [&] {
    OsTree(fresh.path()).require_modules(OsTree(old.path()), "6.1", {"nls_ascii", "virtio"});
  };
  EXPECT_NO_THROW(check());
  add_modules(old, {"fs/nls-ascii.ko.xz", "sound/unused.ko"});
  EXPECT_THAT(check, ThrowsMessage<Error>(HasSubstr("lacks the modules of the running kernel")));
  add_modules(fresh, {"sound/unused.ko"});
  EXPECT_THAT(check, ThrowsMessage<Error>(HasSubstr("lacks the module nls_ascii")));
  add_modules(fresh, {"fs/nls-ascii.ko"});
  EXPECT_NO_THROW(check());
}

TEST(OsTrees, ASeedKeepsTypesAndModesAndMakesTheDirectoriesAbove) {
  const Workspace top;
  const Workspace data;
  must_run({"sh", "-c",
            "cd $0; mkdir -m 710 etc; mkdir -m 2750 etc/app; echo a >etc/id; chmod 440 etc/id; ln -s x "
            "etc/app/link; mkfifo -m 600 etc/app/pipe",
            top.path()});
  for (const char* path : {"/etc/id", "/etc/app", "/srv/new"}) OsTree(top.path()).seed(path, data.path());
  EXPECT_EQ(
      must_run({"sh", "-c", "cd $0; cat etc/id; find . -mindepth 1 -printf '%p %y %m\\n' | LC_ALL=C sort",
                data.path()}),
      "a\n./etc d 710\n./etc/app d 2750\n./etc/app/link l 777\n./etc/app/pipe p 600\n./etc/id f 440\n./srv d "
      "755\n./srv/new d 755\n");
}

}  // namespace
}  // namespace tally::test
