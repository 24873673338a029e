#include "test/engine/fake_file_system.hpp"

namespace tally::test {
namespace {

size_t mix(size_t hash, size_t more) {
  hash = (hash ^ more) * 0x9E3779B97F4A7C15U;
  return hash ^ (hash >> 29);
}

bool is_lost(size_t directory, std::string_view name, Crash crash) {
  return directory == 0 && crash != Crash::Kill && name == "run";
}

}  // namespace

std::optional<size_t> FakeFileSystem::find(const Path& path) const {
  size_t node = 0;
  for (const std::string_view name : split(path.native(), '/')) {
    if (name == "." && nodes_[node].told.data) return std::nullopt;
    if (name.empty() || name == "." || name == "sysroot") continue;
    const auto found = nodes_[node].told.names.find(name);
    if (found == nodes_[node].told.names.end()) return std::nullopt;
    node = found->second;
  }
  return node;
}

size_t FakeFileSystem::node_at(const Path& path) const {
  const auto node = find(path);
  if (!node) throw Error(path.string() + ": No such file or directory");
  return *node;
}

size_t FakeFileSystem::add_node(const Path& path, std::shared_ptr<const Blob> data) {
  if (!nodes_[node_at(path.parent_path())].told.names.emplace(path.filename(), nodes_.size()).second)
    throw Error(path.string() + ": File exists");
  nodes_.push_back({{data, {}}, {std::move(data), {}}});
  return nodes_.size() - 1;
}

void FakeFileSystem::put(const Path& path, std::string bytes) {
  Path part = "/";
  size_t node = 0;
  for (const Path& name : path.relative_path()) {
    const size_t parent = node;
    node = find(part /= name) ? node_at(part) : add_node(part, nullptr);
    nodes_[parent].synced.names[name] = node;
  }
  nodes_[node].told.data = nodes_[node].synced.data = std::make_shared<Blob>(std::move(bytes));
}

void FakeFileSystem::drop(const Path& path) {
  if (const auto parent = find(path.parent_path())) {
    for (View* view : {&nodes_[*parent].told, &nodes_[*parent].synced}) view->names.erase(path.filename());
  }
}

std::string FakeFileSystem::get(const Path& path) const {
  const auto node = find(path);
  return node && nodes_[*node].told.data ? nodes_[*node].told.data->bytes : "";
}

size_t FakeFileSystem::copy_from(const FakeFileSystem& other, size_t node, Crash crash) {
  const size_t own = nodes_.size();
  nodes_.emplace_back();
  View view{other.data_after(node, crash), {}};
  for (const auto& [name, child] : other.names_after(node, crash)) {
    if (!is_lost(node, name, crash)) view.names[name] = copy_from(other, child, crash);
  }
  nodes_[own] = {view, view};
  return own;
}

FakeFileSystem FakeFileSystem::after(Crash crash) const {
  FakeFileSystem result;
  result.capacities_ = capacities_;
  result.nodes_.clear();
  if (crash == Crash::Kill) {
    result.nodes_ = nodes_;
  } else {
    result.copy_from(*this, 0, crash);
  }
  return result;
}

size_t FakeFileSystem::fingerprint_of(size_t node, Crash crash) const {
  size_t hash = data_after(node, crash) ? data_after(node, crash)->hash : 1;
  for (const auto& [name, child] : names_after(node, crash)) {
    if (!is_lost(node, name, crash))
      hash = mix(mix(hash, std::hash<std::string>()(name)), fingerprint_of(child, crash));
  }
  return hash;
}

size_t FakeFileSystem::fingerprint_after(Crash crash) const {
  const size_t hash = fingerprint_of(0, crash);
  return crash == Crash::Kill ? mix(hash, fingerprint_of(0, Crash::CutKeepingSynced)) : hash;
}

uint64_t FakeFileSystem::bytes_below(size_t node) const {
  uint64_t bytes = nodes_[node].told.data ? nodes_[node].told.data->bytes.size() : 0;
  for (const auto& [name, child] : nodes_[node].told.names) bytes += bytes_below(child);
  return bytes;
}

std::optional<uint64_t> FakeFileSystem::size_of(const Path& path) {
  const auto node = find(path);
  if (!node) return std::nullopt;
  return nodes_[*node].told.data ? nodes_[*node].told.data->bytes.size() : 0;
}

std::vector<Path> FakeFileSystem::list(const Path& directory) {
  std::vector<Path> paths;
  if (const auto node = find(directory)) {
    for (const auto& [name, child] : nodes_[*node].told.names) paths.push_back(directory / name);
  }
  return paths;
}

void FakeFileSystem::read(const Path& path, Range range, const Sink& sink) {
  const auto data = nodes_[node_at(path)].told.data;
  if (!data) throw Error(path.string() + ": Is a directory");
  if (range.offset < data->bytes.size())
    sink(std::string_view(data->bytes).substr(range.offset, range.length));
}

void FakeFileSystem::read_back(const Path& path, const Sink& sink) {
  sync(path);
  sink(get(path) + (garbles() ? "?" : ""));
}

Space FakeFileSystem::space(const Path& path) {
  if (constexpr std::string_view kAlias = "/sysroot/"; path.native().starts_with(kAlias))
    return space(path.native().substr(kAlias.size() - 1));
  const Path top = path.native().substr(0, path.native().find('/', 1));
  const auto capacity = capacities_.find(top);
  return {hash_value(top), capacity == capacities_.end()
                               ? UINT32_MAX
                               : capacity->second - std::min(capacity->second, bytes_below(node_at(top)))};
}

void FakeFileSystem::write(const Path& path, const Placement& placement, const Stream& stream,
                           const Sink& read_back) {
  const bool is_file = placement.mode == Placement::Mode::File;
  before_change(path);
  const size_t node = is_file && !find(path) ? add_node(path, std::make_shared<Blob>("")) : node_at(path);
  if (!nodes_[node].told.data) throw Error(path.string() + ": Is a directory");
  size_t position = placement.offset;
  if (is_file)
    nodes_[node].told.data = std::make_shared<Blob>(nodes_[node].told.data->bytes.substr(0, position));
  stream([&](std::string_view piece) {
    if (piece.empty()) return;
    before_change(path);
    std::string bytes = nodes_[node].told.data->bytes;
    if (piece.size() > (is_file ? space(path).free_bytes : bytes.size() - position))
      throw Error(ErrorCode::NoSpace, path.string() + ": No space left on device");
    bytes.replace(position, piece.size(), piece);
    if (read_back && garbles()) ++bytes[position];
    nodes_[node].told.data = std::make_shared<Blob>(bytes);
    if (read_back) read_back(std::string_view(bytes).substr(position, piece.size()));
    position += piece.size();
  });
}

void FakeFileSystem::make_directory(const Path& path, uint32_t /*permissions*/) {
  before_change(path);
  add_node(path, nullptr);
}

void FakeFileSystem::make_link(const Path& path, const Path& target) {
  before_change(path);
  add_node(path, std::make_shared<Blob>(target));
}

void FakeFileSystem::copy_items(const Path& from, const Path& to) {
  for (const Path& item : list(from)) {
    const Path copy = to / item.filename();
    if (exists(item / ".")) {
      make_directory(copy, 0);
      copy_items(item, copy);
    } else {
      write(copy, {}, stream_of(get(item)), nullptr);
      sync(copy);
    }
  }
  sync(to);
}

void FakeFileSystem::rename(const Path& from, const Path& to) {
  before_change(to);
  const size_t node = node_at(from);
  if (!list(to).empty()) throw Error(to.string() + ": Directory not empty");
  nodes_[node_at(to.parent_path())].told.names[to.filename()] = node;
  nodes_[node_at(from.parent_path())].told.names.erase(from.filename());
}

void FakeFileSystem::remove(const Path& path) {
  if (!find(path)) return;
  for (const Path& child : list(path)) remove(child);
  before_change(path);
  nodes_[node_at(path.parent_path())].told.names.erase(path.filename());
}

void FakeFileSystem::sync(const Path& path) {
  before_change(path);
  Node& node = nodes_[node_at(path)];
  node.synced = node.told;
}

void FakeFileSystem::sync_all() {
  before_change("/run/sync");
  for (Node& node : nodes_) node.synced = node.told;
}

}  // namespace tally::test
