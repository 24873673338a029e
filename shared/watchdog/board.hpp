// The hardware, as the watchdog drivers see it.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace tally {

enum class AddressSpace { Memory = 0, Port = 1 };
enum class Width { Byte = 1, Word = 2, DoubleWord = 3 };

struct Register {
  AddressSpace space;
  Width width;
  uint64_t address;
};

// What the machine says about its devices. Reading it changes nothing, so Linux can do that too.
class Inventory {
 public:
  virtual ~Inventory() = default;

  // These return no bytes if the firmware has no such table.
  virtual std::string acpi_table(std::string_view signature) = 0;
  virtual std::string smbios_table() = 0;
  // The PCI functions are numbered from zero, in no particular order.
  virtual size_t pci_functions() = 0;
  // Reads 32 bits of a function's configuration space. A failed read returns all ones, as on the bus itself.
  virtual uint32_t pci_config(size_t function, uint32_t offset) = 0;
};

class Board : public Inventory {
 public:
  virtual uint64_t read(const Register& where) = 0;
  virtual void write(const Register& where, uint64_t value) = 0;
  // These two return whether the write was made. The second writes within the first base address register's
  // range.
  virtual bool set_pci_config(size_t function, uint32_t offset, Width width, uint32_t value) = 0;
  virtual bool write_pci_memory(size_t function, uint32_t offset, Width width, uint32_t value) = 0;
  virtual void pause(uint32_t microseconds) = 0;
  // Returns the frequency of Arm's system counter in hertz, or zero on other processors.
  virtual uint64_t counter_frequency() = 0;

  // Sets and clears bits, and returns whether the register then reads that way.
  bool change(const Register& where, uint64_t set, uint64_t clear) {
    write(where, (read(where) & ~clear) | set);
    return (read(where) & (set | clear)) == set;
  }
};

}  // namespace tally
