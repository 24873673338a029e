// dtc's own programs are the oracle.
#include "shared/devicetree.hpp"

#include <gmock/gmock.h>

#include "test/harness/workspace.hpp"

namespace tally::test {
namespace {

class Overlays : public testing::Test {
 protected:
  std::string compile(const std::string& source) {
    write(scratch / "source", "/dts-v1/;" + source);
    return must_run({"dtc", "-q", "-@", "-O", "dtb", scratch / "source"});
  }
  std::string sorted_source(const std::string& tree) {
    write(scratch / "tree", tree);
    return must_run({"dtc", "-q", "-s", "-I", "dtb", "-O", "dts", scratch / "tree"});
  }
  Status apply(const std::string& overlay) { return tree.apply_overlay(compile("/plugin/;" + overlay)); }

  Workspace scratch;
  const std::string base = compile(R"(/memreserve/ 0x1000 0x2000;
    / { aliases { bus0 = "/soc/i2c@10"; };
        soc { user { clocks = <&clock>; }; clock: clock { }; i2c: i2c@10 { status = "disabled"; old = <1>; }; }; };)");
  Devicetree tree = *Devicetree::parse(base);
};

TEST_F(Overlays, GiveWhatFdtoverlayGives) {
  const Strings overlays{
      R"(&i2c { status = "okay"; gpio: gpio@20 { clocks = <7 &clock>; }; led { gpios = <1 &gpio &gpio>; flag; }; };
         &{/} { model = "hat"; }; &{/soc/i2c} { added = "x"; };)",
      R"(&gpio { inner: bank { }; }; / { fragment@9 { target-path = "bus0"; __overlay__ { link = <&inner>; }; }; };)"};
  write(scratch / "base", base);
  Strings command{"fdtoverlay", "-i", scratch / "base", "-o", scratch / "merged"};
  for (const std::string& overlay : overlays) {
    command.push_back(scratch / std::to_string(command.size()));
    write(command.back(), compile("/plugin/;" + overlay));
    const Status applied = apply(overlay);
    ASSERT_TRUE(applied) << applied.cause();
  }
  must_run(command);
  EXPECT_EQ(sorted_source(tree.flatten()), sorted_source(read(scratch / "merged")));
}

TEST_F(Overlays, ANodeThatGetsASecondLabelKeepsItsPhandle) {
  const std::string phandle = *tree.root.descendant("/soc/clock")->property("phandle");
  ASSERT_TRUE(apply("&{/soc} { again: clock { }; second { clocks = <&again>; }; };"));
  for (const char* path : {"/soc/user", "/soc/second"})
    EXPECT_EQ(*tree.root.descendant(path)->property("clocks"), phandle);
  EXPECT_EQ(*tree.root.descendant("/soc/clock")->property("phandle"), phandle);
}

TEST_F(Overlays, WhatIsMissingIsNamedAndDamageIsNoCrash) {
  EXPECT_THAT(apply("&spi { a; };").cause(), testing::HasSubstr("lacks the label 'spi'"));
  EXPECT_THAT(apply("&{/nowhere} { a; };").cause(), testing::HasSubstr("lacks the target of fragment@0"));
  const std::string overlay = compile("/plugin/; &i2c { x: x { }; y { z = <&x &clock>; }; };");
  for (size_t at = 0; at < overlay.size(); ++at) {
    EXPECT_FALSE(Devicetree::parse(base)->apply_overlay(overlay.substr(0, at)));
    for (const char byte : {'\0', '\1', '\xFF'}) {
      Devicetree fresh = *Devicetree::parse(base);
      const Status applied = fresh.apply_overlay(std::string(overlay).replace(at, 1, 1, byte));
      EXPECT_TRUE(!applied || Devicetree::parse(fresh.flatten())) << at;
    }
  }
}

}  // namespace
}  // namespace tally::test
