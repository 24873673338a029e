// What a device downloads for a Debian root with upgraded packages.

#include "test/bench/publisher.hpp"
#include "test/bench/table.hpp"
#include "test/harness/nginx.hpp"
#include "userspace/base/format.hpp"

namespace tally::test {
namespace {

// Takes those packages in "old" back to their earlier versions, and dpkg's records of them too.
constexpr const char* kDowngrade = R"sh(
for package in {0}; do
  for list in old/var/lib/dpkg/info/$package{{,:amd64}}.list; do
    [ -e $list ] || continue
    while read -r path; do [ -d "old$path" ] || rm -f "old$path"; done <$list
    rm $list ${{list%.list}}.md5sums
  done
  dpkg-deb --fsys-tarfile {1}/${{package}}_*.deb | tar -x --keep-directory-symlink -C old
  echo "Earlier: $package" >>old/var/lib/dpkg/status
done
cd new
find . -type f | sort | while read -r file; do cmp -s "$file" "../old/$file" || echo "$file"; done |
  tar -c --verbatim-files-from -T - | zstd -9 >../changed.zst)sh";

class Downloads {
 public:
  Downloads() {
    here_.shell("mkdir new; debugfs -R 'rdump / new' $2; cp -a new old");
    nginx_.publish(bundle_of("new", "").parent_path());
  }

  void go_back(const std::string& packages) const {
    here_.shell(format_text(kDowngrade, packages, project_path("build/rivals/earlier").native()));
  }

  void measure(const std::string& age) {
    const double changed = mebibytes(file_size(here_ / "changed.zst"));
    seed("");
    const double ours = download();
    print({"Downloaded for a root, " + age, "MiB", ours, "the changed files, by `tar` and `zstd -9`", changed,
           1.3});
    print({"Its requests", "", requests_, "the limit", 100, 1});
    const std::string zchunk = here_.shell(
        "zstd -dcq new.bundle/*.zst | zck -o new.zck /dev/stdin; zck -o old.zck $(find device -name seed); "
        "zck_delta_size old.zck new.zck | awk '/Would download/ {for (i = 1; i <= NF; ++i) if ($i == \"of\") "
        "print $(i - 1)}'");
    print({"The same bytes", "MiB", ours, "zchunk, on the same images", mebibytes(std::stoull(zchunk)), 1});
    nginx_.serve("max_ranges 1;");
    seed("");
    const double singly = download();
    nginx_.serve();
    print({"From a server that takes one range at a time", "MiB", singly, "the changed files", changed, 1.3});
    print({"Its requests", "", requests_, "the limit", 100, 1});
  }

  void measure_erofs() {
    nginx_.publish(bundle_of("new", "format = 'erofs'\n").parent_path());
    seed("format = 'erofs'\n");
    print({"The same as EROFS", "MiB", download(), "the changed files",
           mebibytes(file_size(here_ / "changed.zst")), 1.3});
    nginx_.publish(bundle_of("new", "").parent_path());
  }

 private:
  static double mebibytes(uint64_t bytes) { return static_cast<double>(bytes) / 1024 / 1024; }

  Path bundle_of(const std::string& tree, const std::string& lines) const {
    return here_.bundle(format_text("kind = 'rootfs'\ntree = '{}'\nverity = true\n{}", tree, lines),
                        tree + ".bundle");
  }

  void seed(const std::string& lines) const {
    here_.shell(format_text("rm -rf device/var; mkdir -p {0}; zstd -dcq {1} >{0}/seed",
                            "device/var/lib/tallyboot/rootfs/images", bundle_of("old", lines).native()));
  }

  double download() {
    nginx_.requests();
    here_.shell("no_proxy='*' $1 --root device prepare " + nginx_.url());
    requests_ = static_cast<double>(nginx_.requests().size());
    return mebibytes(nginx_.bytes_sent);
  }

  Publisher here_;
  Nginx nginx_;
  double requests_ = 0;
};

}  // namespace

void bench_download() {
  const Strings releases = lines_of(read(project_path("build/rivals/earlier/packages")));
  Downloads downloads;
  downloads.go_back(releases.front());
  downloads.measure("one release back");
  downloads.measure_erofs();
  for (size_t i = 1; i < releases.size(); ++i) downloads.go_back(releases[i]);
  downloads.measure("five releases back");
}

}  // namespace tally::test
