#include "shared/order.hpp"

#include <gmock/gmock.h>
#include <rapidcheck/gtest.h>

#include "shared/version.hpp"
#include "test/unit/fakes.hpp"

namespace tally::test {
namespace {

using Pairs = std::vector<std::pair<std::string, std::string>>;
using testing::ElementsAre;

TEST(Version, TheSpecificationsEqualExamples) {
  for (const auto& [a, b] : Pairs{{"11", "11"},
                                  {"systemd-123", "systemd-123"},
                                  {"11α", "11β"},
                                  {"1_", "1"},
                                  {"_1", "1"},
                                  {"1+", "1"},
                                  {"+1", "1"},
                                  {"007", "7"}}) {
    EXPECT_TRUE(std::is_eq(compare_versions(a, b))) << a << " = " << b;
  }
}

TEST(Version, TheSpecificationsOrderedExamples) {
  for (const auto& [a, b] : Pairs{{"bar-123", "foo-123"},
                                  {"123", "123a"},
                                  {"123", "123.a"},
                                  {"123.a", "123.b"},
                                  {"123.a", "123a"},
                                  {"B", "a"},
                                  {"", "0"},
                                  {"0", "0."},
                                  {"0", "0.0"},
                                  {"~", "0"},
                                  {"~", ""},
                                  {"1_", "1.2"},
                                  {"1.3.3", "1_2_3"},
                                  {"1+", "1.2"},
                                  {"1.3.3", "1+2+3"},
                                  {"a", "0"},
                                  {"1.a", "1.0"},
                                  {"99999999999999999999998", "99999999999999999999999"}}) {
    EXPECT_TRUE(std::is_lt(compare_versions(a, b))) << a << " < " << b;
    EXPECT_TRUE(std::is_gt(compare_versions(b, a))) << b << " > " << a;
  }
}

TEST(Version, TheSpecificationsChain) {
  const Strings chain{"122.1",   "123~rc1-1", "123",     "123-a",   "123-a.1", "123-1",
                      "123-1.1", "123^post1", "123.a-1", "123.1-1", "123a-1",  "124-1"};
  for (size_t i = 0; i < chain.size(); ++i) {
    for (size_t j = 0; j < chain.size(); ++j)
      EXPECT_EQ(compare_versions(chain[i], chain[j]), i <=> j) << chain[i];
  }
}

Strings order_of(const Pairs& entries) {
  FakeStorage storage;
  for (const auto& [name, lines] : entries) storage.esp.add_entry(name, lines);
  Strings names;
  for (const Entry& entry : storage.catalog().entries) names.push_back(entry.file.disk_name);
  return names;
}

TEST(Order, NewestFirstAndBadLast) {
  EXPECT_THAT(order_of({{"6.9", ""}, {"6.10+1-2", ""}, {"6.11+0-3", ""}, {"6.8", "version 99"}}),
              ElementsAre("6.10+1-2.conf", "6.9.conf", "6.8.conf", "6.11+0-3.conf"));
}

TEST(Order, TheSuffixTakesPart) {
  EXPECT_THAT(order_of({{"arch-lts", ""}, {"arch", ""}}), ElementsAre("arch.conf", "arch-lts.conf"));
}

TEST(Order, SortKeyThenMachineThenVersion) {
  EXPECT_THAT(order_of({{"z", ""},
                        {"a", "sort-key arch\nmachine-id 2\nversion 9"},
                        {"b", "sort-key arch\nmachine-id 1\nversion 10"},
                        {"c", "sort-key arch\nmachine-id 1\nversion 9"},
                        {"d", "sort-key debian"}}),
              ElementsAre("b.conf", "c.conf", "a.conf", "d.conf", "z.conf"));
}

TEST(Order, OfOneIdTheLeastTriedComesFirst) {
  EXPECT_THAT(order_of({{"k", ""}, {"k+1-1", ""}, {"k+1-2", ""}, {"k+3", ""}}),
              ElementsAre("k+3.conf", "k+1-1.conf", "k+1-2.conf", "k.conf"));
}

// Short strings over few characters, so that ties and near ties are common.
std::string some_text(const std::string& alphabet) {
  return *rc::gen::container<std::string>(*rc::gen::inRange<size_t>(0, 5), rc::gen::elementOf(alphabet));
}

Entry some_entry() {
  Entry entry;
  entry.file.disk_name =
      "k" + some_text("aA01-~") + *rc::gen::element("", "+0", "+0-1", "+1", "+2-1") + ".conf";
  entry.file.name = EntryName::parse(entry.file.disk_name);
  entry.file.partition = *rc::gen::element(Partition::Esp, Partition::Xbootldr);
  entry.sort_key = *rc::gen::element("", "a", "b");
  entry.machine_id = *rc::gen::element("", "1");
  entry.version = some_text("a01.~");
  return entry;
}

template <typename T, typename Less>
void assert_strict_weak_order(const std::vector<T>& values, const Less& less) {
  for (const T& a : values) {
    RC_ASSERT_FALSE(less(a, a));
    for (const T& b : values) {
      if (!less(a, b)) continue;
      RC_ASSERT_FALSE(less(b, a));
      // With asymmetry, this implies that both the order and its ties are transitive.
      for (const T& c : values) RC_ASSERT(less(a, c) || less(c, b));
    }
  }
}

RC_GTEST_PROP(Version, IsAStrictWeakOrder, ()) {
  Strings versions(10);
  for (std::string& version : versions) version = some_text("ab01-.~^_");
  assert_strict_weak_order(versions,
                           [](const auto& a, const auto& b) { return std::is_lt(compare_versions(a, b)); });
}

RC_GTEST_PROP(Order, IsAStrictWeakOrder, ()) {
  std::vector<Entry> entries(6);
  for (Entry& entry : entries) entry = some_entry();
  assert_strict_weak_order(entries, comes_before);
}

}  // namespace
}  // namespace tally::test
