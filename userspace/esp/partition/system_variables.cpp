#include "userspace/esp/partition/system_variables.hpp"

#include "shared/variable_files.hpp"
#include "userspace/files/directory_volume.hpp"
#include "userspace/files/lock.hpp"

namespace tally {

SystemVariables::SystemVariables(Path efivars, std::function<Path()> find_esp)
    : firmware_(std::move(efivars)), find_esp_(std::move(find_esp)), are_in_files_(detect_files()) {}

// If our loader has started this boot, it has decided. An image has no firmware to ask.
bool SystemVariables::detect_files() {
  if (firmware_.is_available())
    return firmware_.get(var::kInFiles) || (firmware_.loses_writes() && !firmware_.get(var::kReport));
  try {
    return DirectoryVolume(find_esp_()).exists(kVariableFilePaths.front());
  } catch (const Error&) {
    return false;
  }
}

// Another process may change the files at any time, so each call reads them again.
Result<std::string> SystemVariables::get(const Variable& variable) {
  if (!are_in_files_ || !VariableFiles::belongs_in_files(variable)) return firmware_.get(variable);
  try {
    DirectoryVolume esp(find_esp_());
    return VariableFiles(esp, firmware_).get(variable);
  } catch (const Error& error) {
    return Failure{error.what()};
  }
}

Status SystemVariables::store(const Variable& variable, std::string_view bytes) {
  if (!are_in_files_ || !VariableFiles::belongs_in_files(variable)) return firmware_.set(variable, bytes);
  try {
    DirectoryVolume esp(find_esp_());
    // The caller may hold the lock of the whole partition already.
    const Descriptor lock = lock_directory(esp.resolve(kVariableFilePaths.front()).parent_path());
    // The loader must not create the second while a hibernated system has the ESP mounted.
    for (const std::string_view path : kVariableFilePaths) {
      if (!esp.exists(path))
        require(esp.write(path, VariableFiles::empty_file()), format_text("cannot write {}", path));
    }
    return VariableFiles(esp, firmware_).set(variable, bytes);
  } catch (const Error& error) {
    return Failure{error.what()};
  }
}

}  // namespace tally
