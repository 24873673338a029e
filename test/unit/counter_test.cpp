#include "shared/counter.hpp"

#include <gtest/gtest.h>
#include <rapidcheck/gtest.h>

namespace tally {
namespace {

TEST(Counter, CountsDownAndKeepsItsWidths) {
  for (const auto& [name, next] : std::vector<std::pair<std::string, std::string>>{
           {"a+3.conf", "a+2-1.conf"},
           {"a+3-0.conf", "a+2-1.conf"},
           {"a+1-2.conf", "a+0-3.conf"},
           {"a+0.conf", "a+0-1.conf"},
           {"a+0-3.conf", "a+0-4.conf"},
           {"a+10-00.conf", "a+09-01.conf"},
           {"a+10.conf", "a+09-01.conf"},
           {"a+09-08.conf", "a+08-09.conf"},
           {"a+010-0.conf", "a+009-1.conf"},
           {"a+05-99.conf", "a+04-99.conf"},
           {"a+b+2.conf", "a+b+1-1.conf"},
           {"A+3.CONF", "A+2-1.conf"},
           {"uki+1.efi", "uki+0-1.efi"},
           {"a+2147483647-2147483647.conf", "a+2147483646-2147483647.conf"}}) {
    const EntryName parsed = EntryName::parse(name);
    ASSERT_TRUE(parsed.counter) << name;
    EXPECT_EQ(parsed.with(parsed.counter->after_try()).file_name(), next);
  }
}

TEST(Counter, OtherPlusSignsStayInTheId) {
  for (const std::string name :
       {"a.conf", "a+.conf", "a+-1.conf", "a+3-.conf", "a+3x.conf", "a+3-1-2.conf", "a+3.1.conf",
        "6.12+deb13-amd64.conf", "a+2147483648.conf", "a+1-2147483648.conf", "a+99999999999999999999.conf",
        "memtest86+x64.conf", "+3.conf", "a+ 3.conf", "a+0x3.conf"}) {
    EXPECT_EQ(EntryName::parse(name).state(), EntryState::Good) << name;
    EXPECT_EQ(EntryName::parse(name).id(), name);
  }
}

TEST(Counter, GivesTheStateAndLeavesTheId) {
  EXPECT_EQ(describe_state(EntryName::parse("a.conf")), "good");
  EXPECT_EQ(describe_state(EntryName::parse("a+2-1.conf")), "on trial, 2 tries left");
  EXPECT_EQ(describe_state(EntryName::parse("a+1.conf")), "on trial, 1 try left");
  EXPECT_EQ(describe_state(EntryName::parse("a+00-3.conf")), "failed");
  EXPECT_EQ(EntryName::parse("Foo+2-1.conf").id(), "Foo.conf");
}

RC_GTEST_PROP(Counter, AnyNameRoundTrips, ()) {
  const auto name = *rc::gen::container<std::string>(rc::gen::elementOf(std::string("a+-.0019")));
  RC_ASSERT(EntryName::parse(name).file_name() == name);
}

RC_GTEST_PROP(Counter, AnyCounterRoundTrips, ()) {
  const auto stem =
      *rc::gen::nonEmpty(rc::gen::container<std::string>(rc::gen::elementOf(std::string("a+-.019"))));
  Counter counter = Counter::fresh(*rc::gen::inRange<uint32_t>(0, kMaxTries));
  for (int tries = *rc::gen::inRange(0, 30); tries > 0; --tries) counter = counter.after_try();
  const EntryName name{stem, counter, ".conf"};
  RC_ASSERT(EntryName::parse(name.file_name()) == name);
}

RC_GTEST_PROP(Counter, AFreshOneLastsItsTriesAndKeepsItsLength, ()) {
  const auto tries = *rc::gen::inRange<uint32_t>(1, 300);
  EntryName name{"a", Counter::fresh(tries), ".conf"};
  const size_t length = name.file_name().size();
  for (uint32_t done = 0; done < tries; ++done) {
    RC_ASSERT(name.state() == EntryState::OnTrial);
    name = EntryName::parse(name.with(name.counter->after_try()).file_name());
    RC_ASSERT(name.file_name().size() == length);
  }
  RC_ASSERT(name.state() == EntryState::Bad);
  RC_ASSERT(name.counter->done == tries);
}

}  // namespace
}  // namespace tally
