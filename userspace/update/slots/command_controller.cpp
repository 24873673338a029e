#include "userspace/linux/process.hpp"
#include "userspace/update/slots/slot_controller.hpp"

namespace tally::update {
namespace {

class CommandController final : public SlotController {
 public:
  explicit CommandController(Strings command) : command_(std::move(command)) {}

  std::vector<Path> partitions() override {
    const Strings lines = ask({"partitions"});
    if (lines.size() != 2 || lines[0] == lines[1])
      throw protocol_error("partitions", "must print two devices, one to a line");
    return {lines[0], lines[1]};
  }

  uint32_t current() override { return ask_slot("current"); }
  std::optional<uint32_t> main() override { return ask_slot("main"); }
  void set_next(std::optional<uint32_t> slot) override { ask({"set-next", slot ? decimal(*slot) : "none"}); }
  std::string uuid_of(uint32_t slot) override { return gpt_partition_of(partitions().at(slot)).uuid; }

  void confirm(uint32_t slot) override {
    ask({"confirm", decimal(slot)});
    if (main() != slot) throw protocol_error("confirm", "did not change the main partition");
  }

 private:
  Error protocol_error(std::string_view verb, std::string_view fault) const {
    return Error(format_text("'{} {}' {}", command_.front(), verb, fault));
  }

  Strings ask(const Strings& words) const {
    Strings command = command_;
    command.insert(command.end(), words.begin(), words.end());
    const CommandResult result = run_command(command, std::chrono::minutes(1), {.wants_answer = true});
    if (result.failure) throw protocol_error(words.front(), result.cause());
    Strings lines;
    for (const std::string_view line : split(result.answer, '\n')) {
      if (!trim(line).empty()) lines.emplace_back(trim(line));
    }
    return lines;
  }

  uint32_t ask_slot(const std::string& verb) const {
    const Strings lines = ask({verb});
    if (lines != Strings{"0"} && lines != Strings{"1"}) throw protocol_error(verb, "must print 0 or 1");
    return lines[0] == "0" ? 0 : 1;
  }

  Strings command_;
};

}  // namespace

std::unique_ptr<SlotController> make_command_controller(Strings command) {
  return std::make_unique<CommandController>(std::move(command));
}

}  // namespace tally::update
