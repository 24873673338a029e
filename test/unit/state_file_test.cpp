// What each policy makes of a damaged file, on a real file system.
#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"
#include "userspace/base/json.hpp"
#include "userspace/files/state_file.hpp"

namespace tally::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::ThrowsMessage;

struct Count {
  int value = 0;

  static Count parse(std::string_view text) {
    return read_json_object(text, [](JsonFields& fields) {
      fields.require_version("version", 1);
      return Count{fields.number<int>("value")};
    });
  }
  std::string serialize() const { return dump_json({{"version", 1}, {"value", value}}); }
};

class StateFiles : public testing::Test {
 protected:
  StateFile<Count> file_with(OnDamage policy, std::string_view text) const {
    write(place / "count", text);
    return {place / "count", {100, policy, "mend it"}};
  }

  Workspace place;
  const Strings damaged{"", "[]", R"({"version":1,"val)", R"({"version":1,"value":[]})",
                        std::string(101, ' ')};
  const std::string newer = R"({"version":2})";
};

TEST_F(StateFiles, ARefusedOneIsNamedWithItsFixAndStays) {
  for (const std::string& text : damaged) {
    const auto file = file_with(OnDamage::Refuse, text);
    EXPECT_THAT([&] { file.read_to_change(); },
                ThrowsMessage<Error>(testing::ContainsRegex("/count: .*; mend it$")));
    EXPECT_EQ(read(place / "count"), text);
  }
}

TEST_F(StateFiles, OnlyAChangeSetsOneAside) {
  for (const std::string& text : damaged) {
    const auto file = file_with(OnDamage::SetAside, text);
    EXPECT_THROW(file.read(), Error);
    EXPECT_EQ(file.read_to_change().value, 0);
    EXPECT_THAT(names_in(place.path()), ElementsAre("count.damaged"));
    EXPECT_EQ(read(place / "count.damaged"), text);
  }
}

TEST_F(StateFiles, ALaterVersionIsNoDamage) {
  for (const OnDamage policy : {OnDamage::Refuse, OnDamage::SetAside}) {
    EXPECT_THAT([&] { file_with(policy, newer).read_to_change(); },
                ThrowsMessage<NewerFormat>(HasSubstr("upgrade")));
    EXPECT_EQ(read(place / "count"), newer);
  }
}

TEST_F(StateFiles, WhatCanBeMadeAgainStopsNothing) {
  for (const std::string& text : {damaged[2], newer}) {
    EXPECT_FALSE(file_with(OnDamage::Ignore, text).read());
    EXPECT_THROW(file_with(OnDamage::Rebuild, text).read(), Error);
    EXPECT_EQ(file_with(OnDamage::Rebuild, text).read_to_change().value, 0);
  }
}

TEST_F(StateFiles, EitherCopyWillDoAndAWriteMendsTheOther) {
  const StateFile<Count> file(place / "new/count", {100, OnDamage::Refuse, "mend it", ".copy"});
  EXPECT_FALSE(file.read());
  file.write({7});
  for (const char* name : {"new/count", "new/count.copy"}) {
    write(place / name, "?");
    EXPECT_EQ(file.read().value().value, 7);
    EXPECT_EQ(file.read_whole_copies().size(), 1U);
    file.write({7});
    EXPECT_EQ(file.read_whole_copies().size(), 2U);
  }
}

}  // namespace

}  // namespace tally::test
