// The verbs that put files on the boot partitions, or take them away.
#include <set>

#include "shared/glob.hpp"
#include "userspace/esp/entries/cleanup.hpp"
#include "userspace/esp/entries/kernels.hpp"
#include "userspace/esp/partition/loader_files.hpp"
#include "userspace/esp/partition/random_seed.hpp"
#include "userspace/host/this_host.hpp"
#include "userspace/linux/journal.hpp"
#include "userspace/programs/cli/output.hpp"
#include "userspace/programs/tallyctl/verbs.hpp"
#include "userspace/programs/tallyctl/write_context.hpp"
#include "userspace/setup/loader.hpp"
#include "userspace/setup/mirrors.hpp"
#include "userspace/trial/history/history_file.hpp"

namespace tally {
namespace {

void print_changes(const Options& options, const Changes& changes) {
  for (const std::string& warning : changes.warnings) log(Priority::Warning, warning);
  if (options.format != Format::Text) {
    std::vector<std::string> notes = changes.notes;
    notes.insert(notes.end(), changes.warnings.begin(), changes.warnings.end());
    return print_json({{"written", changes.written}, {"removed", changes.removed}, {"notes", notes}},
                      options.format);
  }
  if (options.quiet) return;
  for (const Path& path : changes.written)
    print_line((options.dry_run ? "Would write " : "Wrote ") + path.string());
  for (const Path& path : changes.removed)
    print_line((options.dry_run ? "Would remove " : "Removed ") + path.string());
  for (const std::string& note : changes.notes) print_line(note);
  if (changes.written.empty() && changes.removed.empty() && changes.notes.empty())
    print_line("Nothing to do.");
}

}  // namespace

void change_files(const Options& options, const std::function<void(WriteContext&)>& action,
                  const std::function<void(Changes&)>& afterwards) {
  WriteContext context{options.partitions(), options.variables(), options.changes()};
  {
    const Descriptor lock = context.partitions.lock();
    with_mirrors(options, context, [&] { action(context); });
  }
  if (afterwards) afterwards(context.changes);
  print_changes(options, context.changes);
}

Exit show_installed(const Options& options) {
  BootPartitions partitions = options.partitions();
  const bool installed = is_installed(partitions);
  if (options.format != Format::Text) {
    print_json({{"installed", installed}}, options.format);
  } else if (!options.quiet) {
    print_line(installed ? "yes" : "no");
  }
  return installed ? Exit::Success : Exit::Failure;
}

void show_partition_path(const Options& options, Partition wanted) {
  BootPartitions partitions = options.partitions();
  print_line(partitions[wanted == Partition::Esp ? wanted : partitions.volumes().partitions().back()]
                 .root()
                 .string());
}

void renew_random_seed(const Options& options) {
  change_files(options, [&](WriteContext& context) {
    const bool sets_token = options.may_write_variables() && context.variables.is_available();
    refresh_random_seed(context.partitions[Partition::Esp], sets_token ? &context.variables : nullptr,
                        context.changes);
  });
}

void unlink_entry(const Options& options, const std::string& pattern) {
  change_files(options, [&](WriteContext& context) {
    Catalog catalog = read_catalog(context.partitions.volumes(), context.variables);
    std::vector<EntryFile> files;
    for (const EntryFile* file : catalog.files()) {
      if (glob_matches(pattern, file->name.id()) || glob_matches(pattern, file->name.stem) ||
          equal_any_case(pattern, file->disk_name)) {
        files.push_back(*file);
      }
    }
    if (files.empty())
      throw Error(ErrorCode::NoSuchEntry,
                  "no entry matches '" + pattern + "'; 'tallyctl list' shows the ids");
    if (files.size() > 1) {
      std::string names;
      for (const EntryFile& file : files) append_words(names, file.disk_name);
      throw Error("'" + pattern + "' matches several files: " + names + "; name one");
    }
    if (catalog.protection_for(files.front(), context.partitions.volumes()) == Protection::Required) {
      context.changes.notes.emplace_back("No other good entry is left to fall back to.");
    }
    unlink_entries(context.partitions, catalog, files, context.changes);
  });
}

void clean_up(const Options& options) {
  change_files(options, [&](WriteContext& context) {
    const KernelSettings settings(options.in_root("/"));
    const Kernels kernels(context.partitions, context.variables, settings, context.changes);
    for (const Partition partition : context.partitions.volumes().partitions()) {
      for (const std::string& token : std::set{settings.token(), kernels.system().token()})
        remove_unused_of(context.partitions[partition], token, context.changes);
    }
  });
}

void add_kernel(const Options& options, const Kernel& kernel) {
  change_files(options, [&](WriteContext& context) {
    const KernelSettings settings(options.in_root("/"));
    const std::string id =
        Kernels(context.partitions, context.variables, settings, context.changes).add(kernel);
    if (options.dry_run || context.changes.written.empty()) return;
    HistoryFile(options.state_directory()).forget_tries(id);
    record_expectations(options);
    prepare_watchdog(options, context);
  });
}

void remove_kernel(const Options& options, const std::string& version) {
  change_files(options, [&](WriteContext& context) {
    const KernelSettings settings(options.in_root("/"));
    Kernels(context.partitions, context.variables, settings, context.changes).remove(version);
  });
}

void identify_kernel(const Path& image) {
  switch (identify_image(image)) {
    case ImageKind::Uki: return print_line("uki");
    case ImageKind::Addon: return print_line("addon");
    case ImageKind::Pe: return print_line("pe");
    case ImageKind::Unknown: return print_line("unknown");
  }
}

}  // namespace tally
