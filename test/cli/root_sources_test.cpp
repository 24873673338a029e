// Roots from directories, tar archives and OCI image layouts.
#include <nlohmann/json.hpp>

#include <regex>

#include "test/harness/tree_scripts.hpp"
#include "test/sandbox/update_sandbox.hpp"

namespace tally::test {
namespace {

using testing::AllOf;
using testing::HasSubstr;
using testing::Not;

// Usage: layout DIRECTORY LAYER...
constexpr const char* kLayoutFunction = R"sh(
blob() { sum=$(sha256sum <$2 | cut -c-64); cp $2 $1/blobs/sha256/$sum; printf '{"digest":"sha256:%s"' $sum; }
layout() {
  top=$1; shift; mkdir -p $top/blobs/sha256; echo '{"imageLayoutVersion":"1.0.0"}' >$top/oci-layout
  echo "{\"layers\":[$(for each; do blob $top $each; echo '}'; done | paste -sd,)]}" >manifest.json
  echo "{\"manifests\":[$(blob $top manifest.json)}, {\"digest\":\"x\",\"platform\":{\"architecture\":\"unknown\"}}]}" >inner.json
  echo "{\"manifests\":[$(blob $top inner.json)}]}" >$top/index.json
}
)sh";

class RootSources : public UpdateSandbox {
 protected:
  RootSources() { make_system(sources / "system"); }

  std::string shell(const std::string& script) const {
    return must_run(
        {"env", "-C", sources, "PATH=/usr/bin:/usr/sbin", "bash", "-ec", kLayoutFunction + script});
  }
  // Each tree gets the files of a system laid over it.
  Outcome try_bundle(const std::string& lines, const std::string& date = "") const {
    write(sources / "release.toml",
          "version = '1'\ncompatible = 'gateway'\n[[component]]\nname = 'root'\nkind = 'rootfs'\n" +
              std::regex_replace(lines, std::regex(R"((tree|base) = \[?([^\]\n]*)\]?)"),
                                 "$1 = [$2, 'system']"));
    return run({"env", "-C", sources, "SOURCE_DATE_EPOCH=" + date, program, "bundle", "release.toml", "--key",
                key, "-o", "out"});
  }
  // Gives the manifest, and leaves the component's first image in "image".
  nlohmann::json pack(const std::string& lines, const std::string& date = "") const {
    const Outcome outcome = try_bundle(lines, date);
    if (outcome.status != 0) throw std::runtime_error(outcome.errors);
    auto manifest = nlohmann::json::parse(shell("sed '1,/^$/d' out/manifest"));
    shell("zstd -qdf -o image out/" +
          manifest["components"][0]["files"][0]["packedSha256"].get<std::string>() + ".zst");
    return manifest;
  }
  std::string listing() const { return shell("unsquashfs -lln -d '' image | awk '{ print $1, $2, $NF }'"); }
};

TEST_F(RootSources, EveryFormOfOneTreeGivesTheSameBundle) {
  shell(R"(mkdir -p tree/d; cd tree; echo 1 >d/größe; echo 2 >$'a\377 b'; echo 3 >first; ln first second
ln -s d/größe link; mkfifo pipe; truncate -s 3M sparse; touch d/$(printf '%0200d' 0); chmod 4711 first; cd ..
pack() { tar -C tree --owner=0 --group=0 -cf "$@" .; }
pack gnu.tar -S; pack pax.tar.zst --format=pax --zstd; pack layer.tgz -z; layout oci layer.tgz; tar -C oci -cf oci.tar .)");
  const auto expected = pack("tree = 'tree'\n");
  EXPECT_THAT(listing(), AllOf(HasSubstr("drwxr-xr-x 0/0 "), HasSubstr("-rws--x--x 0/0 /second\n"),
                               HasSubstr("/d/größe\n")));
  shell(
      R"(mkdir -p saved/{0,1}; cp gnu.tar saved/0/layer.tar; ln -s ../0/layer.tar saved/1/; id=\"sha256:$(sha256sum <gnu.tar | cut -c-64)\"
echo "{\"rootfs\":{\"diff_ids\":[$id,$id]}}" >saved/c.json
echo '[{"Config":"c.json","Layers":["0/layer.tar","1/layer.tar"]}]' >saved/manifest.json; tar -C saved -cf saved.tar .)");
  for (const std::string source : {"gnu.tar", "pax.tar.zst", "layer.tgz", "oci", "oci.tar", "saved.tar"})
    EXPECT_EQ(pack("tree = '" + source + "'\n"), expected) << source;
}

TEST_F(RootSources, AnotherUserGetsTheSameBundle) {
  write(sources / "tree/file", "");
  pack("tree = 'tree'\n");
  shell(concat({"unshare --map-user=1234 --map-group=1234 ", program.native(), " bundle release.toml --key ",
                key.native(), " -o other"}));
  EXPECT_EQ(read(sources / "other/manifest"), read(sources / "out/manifest"));
}

TEST_F(RootSources, AnArchiveKeepsItsOwnersAndItsDevices) {
  shell(
      "mkdir t; fakeroot sh -ec 'cd t; mknod null c 1 3; touch own; chown 7:8 own; setfattr -n user.a -v b "
      "own; tar --xattrs -cf ../t.tar .'");
  pack("tree = 't.tar'\n");
  EXPECT_THAT(listing(), AllOf(HasSubstr("crw-r--r-- 0/0 /null"), HasSubstr(" 7/8 /own")));
  EXPECT_THAT(shell("fakeroot sh -ec 'unsquashfs -q image; getfattr -d squashfs-root/own'"),
              HasSubstr("user.a=\"b\""));
}

TEST_F(RootSources, LayersHideAndReplaceAndOwnFilesFollowLinks) {
  shell(
      R"(umask 022; mkdir -p a/{usr/lib,gone,emptied,secret} b/emptied own/{lib,secret}; chmod 700 a/secret; ln -s usr/lib a/lib
touch a/{gone/f,emptied/old,usr/lib/kept} b/{.wh.gone,emptied/.wh..wh..opq,emptied/new} own/{lib/added,secret/key}
for each in a b; do tar -C $each --owner=0 --group=0 -cf $each.tar .; done; layout oci a.tar b.tar)");
  pack("tree = ['oci', 'own']\n");
  EXPECT_THAT(listing(), AllOf(HasSubstr("/emptied/new\n"), HasSubstr("0/0 /usr/lib/added\n"),
                               HasSubstr("/usr/lib/kept\n"), HasSubstr("drwx------ 0/0 /secret\n"),
                               Not(testing::ContainsRegex("gone|old|wh"))));
}

TEST_F(RootSources, AclsMakeAnErofsImageUnlessSquashfsIsAskedFor) {
  shell(
      R"(mkdir -p tree/{etc,journal}; echo adm:x:4: >tree/etc/group; chmod 750 tree/journal; setfacl -m g:4:rwx,d:g:4:rx tree/journal
pack() { tar -C tree --owner=0 --group=0 -cf "$@" .; }; pack raw.tar --xattrs; pack named.tar --acls)");
  const auto manifest = pack("tree = 'tree'\n");
  EXPECT_EQ(manifest["requires"], nlohmann::json({"erofs"}));
  EXPECT_THAT(shell("fsck.erofs image; dump.erofs --path=/journal image"),
              AllOf(HasSubstr("0770/"), Not(HasSubstr("Xattr size: 0"))));
  for (const std::string source : {"raw.tar", "named.tar"})
    EXPECT_EQ(pack("tree = '" + source + "'\n"), manifest) << source;
  EXPECT_THAT(try_bundle("tree = 'tree'\nformat = 'squashfs'\n").errors,
              HasSubstr("left out, such as /journal"));
  EXPECT_FALSE(pack("tree = 'tree'\nformat = 'squashfs'\n").contains("requires"));
  EXPECT_THAT(listing(), HasSubstr("drwxr-x--- 0/0 /journal"));
}

TEST_F(RootSources, VeritysetupAgreesWithTheManifest) {
  write(sources / "tree/noise", noise(100000));
  const auto manifest = pack("tree = 'tree'\nverity = true\n");
  EXPECT_EQ(manifest["requires"], nlohmann::json({"verity"}));
  const auto& verity = manifest["components"][0]["verity"];
  const std::string verify =
      concat({"veritysetup verify image image --no-superblock --hash-offset ", verity["dataSize"].dump(),
              " --data-blocks ", decimal(verity["dataSize"].get<size_t>() / 4096), " --salt ",
              verity["salt"].dump(), " ", verity["rootHash"].dump()});
  shell(verify);
  shell("printf flip | dd of=image bs=1 seek=50000 conv=notrunc; ! " + verify);
}

TEST_F(RootSources, WithADateAFreshCheckoutChangesNothingAndLaterIncrementsStillFit) {
  shell("mkdir old new; echo 1 >old/f; echo 2 >new/f; touch -d @2000 old/f");
  const auto first = pack("tree = 'old'\n", "1000");
  shell("touch -d @3000 old/f");
  EXPECT_EQ(pack("tree = 'old'\n", "1000"), first);
  for (const char* date : {"1500", "4000", ""}) {
    const auto increment = pack("tree = 'new'\nbase = 'old'\n", date)["components"][0];
    EXPECT_EQ(increment.value("baseWithoutTimes", increment["base"]), first["components"][0]["root"]) << date;
  }
  EXPECT_THAT(try_bundle("tree = 'old'\n", "yesterday").errors,
              HasSubstr("SOURCE_DATE_EPOCH is 'yesterday'"));
}

TEST_F(RootSources, ARootWithoutAKeyGetsTheSigners) {
  write(sources / "tree/etc/tallyboot/update.toml", "");
  pack("tree = 'tree'\n");
  EXPECT_EQ(shell("unsquashfs -cat image etc/tallyboot/keys/signer.pem"), read(workspace / "key.pub.pem"));
  write(sources / "tree/etc/tallyboot/keys/own.pem", "");
  pack("tree = 'tree'\n");
  EXPECT_THAT(listing(), Not(HasSubstr("signer")));
}

TEST_F(RootSources, AnArchiveOverABaseFollowsItsLinks) {
  shell(
      "mkdir -p base/usr/lib more/lib; ln -s usr/lib base/lib; touch base/usr/lib/libc more/lib/radio; tar "
      "-C more -cf more.tar .");
  pack("tree = ['base', 'more.tar']\n");
  EXPECT_THAT(listing(), AllOf(HasSubstr("/usr/lib/libc\n"), HasSubstr("/usr/lib/radio\n"),
                               HasSubstr("lrwxrwxrwx 0/0 usr/lib\n")));
}

TEST_F(RootSources, RandomTreesAreEqualInBothFormats) {
  const auto as_root = [&](const std::string& script) {
    write(sources / "script", script);
    return shell("fakeroot bash -e script");
  };
  for (unsigned seed = 1; seed <= 4; ++seed) {
    SCOPED_TRACE(seed);
    const std::string list = concat({kListItems, "find . ! -type d -printf '%p %Ts\\n' | LC_ALL=C sort\n"});
    const std::string more = concat({kListHardLinks, kListAttributes});
    // The next test has the ACLs, which squashfs cannot hold and EROFS's tools cannot show.
    const std::string wanted = as_root(
        concat({"rm -rf t; mkdir -p t/random; cd t/random; setfacl() { :; }\n",
                TreeScripts(seed, TreeScripts::Privileges::Root).grow(60), "(", more, ") >../../more\n", list,
                "tar --xattrs --xattrs-include='*' --sparse -C .. -cf ../../t.tar ."}));
    pack("tree = 't.tar'\n");
    EXPECT_EQ(as_root(concat({"rm -rf got; unsquashfs -q -n -d got image; cd got/random\n", list, more})),
              wanted + read(sources / "more"));
    pack("tree = 't.tar'\nformat = 'erofs'\n");
    EXPECT_EQ(as_root("rm -rf got; fsck.erofs --extract=got --preserve image; cd got/random\n" + list),
              wanted);
  }
}

TEST_F(RootSources, AFileKeepsItsAclAndItsAttributeInErofs) {
  shell(
      "mkdir tree; echo 1 >tree/file; setfattr -n user.note -v 'a rare value' tree/file; setfacl -m u:4660:r "
      "tree/file");
  pack("tree = 'tree'\n");
  EXPECT_THAT(read(sources / "image"),
              AllOf(HasSubstr("notea rare value"), HasSubstr(std::string("\2\0\4\0\x34\x12", 6))));
}

TEST_F(RootSources, NeitherTheUmaskNorAStrangeTimeStopsOrChangesIt) {
  shell(
      "mkdir tree; cd tree; ln -s a link; touch -d 1960-01-01 early; touch -d 2040-01-01 late; touch -d "
      "2200-01-01 latest");
  // The files of the first come after the second.
  shell("cd tree; mkdir d d-e lost+found; touch d/file; touch -d @1000 d");
  for (const std::string format : {"squashfs", "erofs"}) {
    pack("tree = 'tree'\nformat = '" + format + "'\n");
    shell(
        concat({"umask 077; ", program.native(), " bundle release.toml --key ", key.native(), " -o other"}));
    EXPECT_EQ(read(sources / "other/manifest"), read(sources / "out/manifest"));
  }
}

TEST_F(RootSources, AnImageThatDiffersFromItsTreeIsNotSigned) {
  shell(
      R"(mkdir tree bin; touch tree/file; printf '#!/bin/sh\nexec /usr/bin/mksquashfs "$@" -force-uid 5\n' >bin/mksquashfs; chmod +x bin/*)");
  pack("tree = 'tree'\n");
  EXPECT_THAT(shell(concat({"! PATH=$PWD/bin:$PATH ", program.native(), " bundle release.toml --key ",
                            key.native(), " -o other 2>&1"})),
              HasSubstr("the squashfs image has /file wrong: its owner"));
}

TEST_F(RootSources, ARootThatCannotStartIsRefused) {
  shell("mkdir tree; rm system/sbin/init");
  EXPECT_THAT(try_bundle("tree = 'tree'\n").errors, HasSubstr("The root has no /sbin/init"));
  shell("mksquashfs system finished -quiet -no-progress");
  EXPECT_THAT(try_bundle("image = 'finished'\n").errors, HasSubstr("The root has no /sbin/init"));
  EXPECT_FALSE(exists(sources / "out/manifest"));
}

TEST_F(RootSources, TheSigningKeyIsShippedInNoForm) {
  shell(
      R"(mkdir -p {copy,windows,script,other}/d; cp ../key.pem copy/d/notes; sed 's/$/\r/' ../key.pem >windows/d/notes
(echo 'cat <<END'; sed 's/^/  /' ../key.pem; echo END) >script/d/notes; tar -C copy -czf copy.tgz .
openssl genpkey -algorithm ed25519 -out other/d/notes; touch app.service)");
  for (const std::string tree : {"copy", "windows", "script", "copy.tgz"})
    EXPECT_THAT(try_bundle("tree = '" + tree + "'\n").errors,
                HasSubstr("the root's /d/notes holds a private key"))
        << tree;
  for (const std::string component :
       {"kind = 'service'\nunit = 'app.service'\ntree = \"copy\"\n",
        "kind = 'config'\nfile = [{source = 'copy/d/notes', path = '/etc/a'}]\n"}) {
    write(sources / "other.toml",
          "version = '1'\ncompatible = 'gateway'\n[[component]]\nname = 'app'\n" + component);
    EXPECT_THAT(refused({"bundle", sources / "other.toml", "--key", key, "-o", sources / "out"}),
                HasSubstr("copy/d/notes holds a private key"));
  }
  pack("tree = 'other'\n");
  write(sources / "copy/etc/tallyboot/update.toml", "");
  write(sources / "copy/etc/tallyboot/keys/key.pem", read(workspace / "key.pub.pem"));
  try_bundle("tree = 'copy'\n");
  EXPECT_THAT(refused({"bundle", sources / "release.toml", "--unsigned", "-o", sources / "out"}),
              HasSubstr("holds a private key"));
}

TEST_F(RootSources, NoOutputLiesInTheTree) {
  shell("mkdir tree; ln -s tree link");
  pack("tree = 'tree'\n");
  for (const char* output : {"tree/out", "link/d/out.tally", "system"})
    EXPECT_THAT(refused({"bundle", sources / "release.toml", "--key", key, "-o", sources / output}),
                HasSubstr("the output is inside this tree"));
}

TEST_F(RootSources, ABadSourceIsNamedWithItsFault) {
  write(sources / "t/noise", noise(100000));
  shell(
      R"(tar -C t -cf t.tar noise; head -c 50000 t.tar >short.tar; tar -Pcf out.tar t/../t/noise; echo text >notes.txt
layout torn t.tar; echo >>torn/blobs/sha256/$(sha256sum <t.tar | cut -c-64); layout bare t.tar; echo '{"manifests":[]}' >bare/index.json
layout odd t.tar; echo '[' >odd/index.json; layout hollow; head -c 100864 t.tar >cut.tar; gzip <cut.tar >cut.tgz
for each in gzip:8 xz:30 zstd:2; do
  file=sum.${each%:*}; ${each%:*} <t.tar >$file; printf '\1\2' | dd of=$file bs=1 seek=$(($(stat -c %s $file) - ${each#*:})) conv=notrunc
done
truncate -s 4M ext4.img gpt.img zeros.img; mkfs.ext4 -q ext4.img; echo 'label: gpt' | sfdisk -q gpt.img)");
  const std::vector<std::pair<std::string, const char*>> faults{{"short.tar", "no whole archive"},
                                                                {"notes.txt", "no whole archive"},
                                                                {"out.tar", "leads out of the tree"},
                                                                {"torn", "does not match its SHA-256"},
                                                                {"bare", "0 images"},
                                                                {"odd", "malformed"},
                                                                {"hollow", "no layers"},
                                                                {"cut.tar", "no whole archive"},
                                                                {"cut.tgz", "no whole archive"},
                                                                {"sum.gzip", "no whole archive"},
                                                                {"sum.xz", "no whole archive"},
                                                                {"sum.zstd", "no whole archive"},
                                                                {"ext4.img", "archive"},
                                                                {"gpt.img", "archive"},
                                                                {"zeros.img", "no archive of files"},
                                                                {"missing", "does not exist"}};
  for (const auto& [source, cause] : faults) {
    const Outcome outcome = try_bundle("tree = '" + source + "'\n");
    EXPECT_EQ(outcome.status, 1) << source;
    EXPECT_THAT(outcome.errors, AllOf(HasSubstr(source), HasSubstr(cause)));
  }
  EXPECT_FALSE(exists(sources / "out/manifest"));
}

}  // namespace
}  // namespace tally::test
