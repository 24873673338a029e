// Changes each byte of a bundle that is one file.
#include <gmock/gmock.h>
#include <sys/mman.h>
#include <unistd.h>

#include "test/engine/fake_device.hpp"
#include "test/harness/pki.hpp"
#include "userspace/publish/bundler.hpp"
#include "userspace/publish/signing.hpp"
#include "userspace/update/transport/file_source.hpp"
#include "userspace/update/transport/pipe_source.hpp"

namespace tally::test {
namespace {

struct SilentProgress final : update::Progress {
  void say(const std::string& /*line*/) override {}
  void warn(const std::string& /*line*/) override {}
  void show(const std::string& /*work*/, uint64_t /*done*/, uint64_t /*total*/) override {}
};

class AlteredBundle : public testing::Test {
 protected:
  // The release has a module and a partition, and a configuration that the device has already.
  void publish(bool is_encrypted) {
    pki.issue("builder", "root");
    write(pki / "firmware", "2");
    write(pki / "image", partition_image("2"));
    write(pki / "app.conf", "1");
    write(pki / "release.toml", R"(version = '2'
compatible = 'fake'
component = [{name = 'module', kind = 'module', module = 'copy', files = ['firmware']},
  {name = 'partition', kind = 'partition', image = 'image'},
  {name = 'config', kind = 'config', restart = ['reader.service'], file = [{source = 'app.conf', path = '/etc/app.conf'}]}])");
    update::BundleTerms terms{update::open_signer({pki.key("builder")})};
    if (is_encrypted)
      terms = {
          update::open_signer({pki.key("builder"), {}, {pki.certificate("builder")}, std::chrono::hours(1)}),
          update::Credentials::read(pki.issue("device", "root")).certificates};
    trust = {is_encrypted ? update::Credentials::read(pki.certificate("root"))
                          : update::Credentials{{terms.signer->key}}};
    SilentProgress silence;
    make_bundle(pki / "release.toml", terms, pki / "2.tally", silence);

    FakeDevice device(FakeDevice::without_room_for_images());
    device.settle();
    device.publish("1", all_at(kinds, "1"));
    device.install("1");
    device.settle();
    start = device.files.after(Crash::Kill);
  }

  // Returns whether the release was taken. A file must be refused without a write, and a pipe without harm.
  bool install(const std::string& bytes, bool is_piped) const {
    FakeDevice device(start.after(Crash::Kill));
    device.device.read_trust = [&] { return trust; };
    device.device.settings.decryption_key = pki.key("device");
    device.files.put("/bundles/2.tally", bytes);
    const size_t before = device.files.fingerprint_after(Crash::Kill);
    std::unique_ptr<update::Source> source =
        std::make_unique<update::FileSource>(device.files, "/bundles/2.tally");
    if (is_piped) {
      Descriptor pipe(::memfd_create("bundle", 0));
      EXPECT_TRUE(pipe.write(bytes) && ::lseek(pipe.get(), 0, SEEK_SET) == 0);
      source = std::make_unique<update::PipeSource>("a pipe", std::move(pipe), [] {});
    }
    try {
      if (device.engine()->install(*source, {}).value() != update::Outcome::Reverted) {
        device.settle();
        return device.versions({Kind::Partition}) == all_at({Kind::Partition}, "2");
      }
    } catch (const Error&) {
      // A refusal is what is wanted.
    }
    EXPECT_TRUE(is_piped || device.files.fingerprint_after(Crash::Kill) == before);
    EXPECT_THAT(device.module_calls, testing::Not(testing::Contains("ArtifactInstall")));
    EXPECT_TRUE(device.versions(kinds) == all_at(kinds, "1") && device.firmware.version_in(0) == "1" &&
                device.firmware.version_in(1) == "1" && !device.journal().transaction);
    return false;
  }

  void change_each_byte(bool is_piped) const {
    const std::string bytes = read(pki / "2.tally");
    ASSERT_TRUE(install(bytes, is_piped));
    // One of the two bits changes the case of a letter.
    for (size_t at = 0; at < bytes.size() && !HasFailure(); ++at) {
      std::string changed = bytes;
      changed[at] = static_cast<char>(changed[at] ^ (is_piped ? 0x20 : 0x01));
      EXPECT_FALSE(install(changed, is_piped)) << "byte " << at;
    }
    std::cout << "note: each of " << bytes.size() << " changed bytes was refused\n";
  }

  const Kinds kinds{Kind::Module, Kind::Config, Kind::Partition};
  Pki pki;
  update::Trust trust;
  FakeFileSystem start;
};

TEST_F(AlteredBundle, IsRefusedFromAFileAndFromAPipe) {
  publish(false);
  for (const bool is_piped : {false, true}) change_each_byte(is_piped);
}

TEST_F(AlteredBundle, IsRefusedWhenEncrypted) {
  publish(true);
  for (const bool is_piped : {false, true}) change_each_byte(is_piped);
}

}  // namespace
}  // namespace tally::test
