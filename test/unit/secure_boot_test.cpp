// The installer under Secure Boot, with real signatures from sbsign and a real shim.
#include "test/unit/install_fixture.hpp"
#include "userspace/esp/secure_boot/authenticode.hpp"
#include "userspace/esp/secure_boot/signature_list.hpp"

namespace tally::test {
namespace {

using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::ThrowsMessage;

class SecureBoot : public InstallFixture {
 protected:
  SecureBoot() {
    Changes changes(Changes::Mode::Real);
    vendor.create(changes);
    install_grub(vendor.sign(read("/usr/lib/shim/shimx64.efi")));
    variables.put(var::kSecureBoot, "\1");
    variables.put(var::kAllowed, list_of(vendor));
    power_on();
  }

  static std::string der_of(const OwnerKey& owner) {
    return must_run({"openssl", "x509", "-outform", "DER", "-in", owner.certificate_path()});
  }
  static std::string list_of(const OwnerKey& owner) {
    return encode_signature_list(SignatureType::Certificate, der_of(owner));
  }

  Path signed_by(const OwnerKey& owner, const std::string& version) {
    write(root / "signed.efi", owner.sign(read(release(version))));
    return root / "signed.efi";
  }

  // What MokManager does when the user agrees.
  void enrol() {
    variables.put(var::kOwnerKeys, *variables.get(var::kNewOwnerKeys));
    variables.put(var::kNewOwnerKeys, "");
  }

  void take_over() {
    install(release("1.0.0"));
    enrol();
    EXPECT_EQ(boot(), "shimx64.efi");
    EXPECT_EQ(boot(), "trialx64.efi");
  }

  std::string refusal_of(const std::string& image, BootRole role = BootRole::ShimLoader) {
    return find_refusal(image, role, variables).value_or(Refusal{}).cause;
  }

  OwnerKey vendor{root / "vendor"};
};

TEST_F(SecureBoot, InstallMakesAKeyAsksForItsEnrolmentAndWaitsForIt) {
  variables.put(var::kNewOwnerKeys, list_of(vendor));
  const Changes changes = install(release("1.0.0"));
  EXPECT_EQ(*variables.get(var::kNewOwnerKeys), list_of(vendor) + list_of(key));
  EXPECT_THAT(changes.notes, Contains(testing::ContainsRegex("password [0-9]{8},")));
  EXPECT_EQ(must_run({"stat", "-c", "%a", root / "etc/signing", root / "etc/signing/key.pem"}), "700\n400\n");
  must_run({"sbverify", "--cert", key.certificate_path(), esp / "EFI/tallyboot/trialx64.efi"});
  EXPECT_THAT(boot_order(), ElementsAre("shimx64.efi"));
  EXPECT_FALSE(variables.get(var::kBootNext));

  // An upgrade in the meantime leaves the password as it is.
  const std::string password = *variables.get(var::kNewOwnerKeysPassword);
  update(release("2.0.0"));
  EXPECT_EQ(*variables.get(var::kNewOwnerKeysPassword), password);
  enrol();
  boot();
  boot();
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 2.0.0");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "shimx64.efi"));
  EXPECT_THAT(names_in(esp / "EFI"), ElementsAre("debian", "tallyboot"));
  EXPECT_THAT(problems(), IsEmpty());
}

TEST_F(SecureBoot, ADryRunMakesNoKeyAndARemovalWithdrawsTheRequest) {
  mode = Changes::Mode::DryRun;
  EXPECT_THAT(install(release("1.0.0")).written, Contains(key.certificate_path()));
  EXPECT_FALSE(key.exists() || variables.get(var::kNewOwnerKeys));
  mode = Changes::Mode::Real;
  install(release("1.0.0"));
  remove();
  EXPECT_FALSE(variables.get(var::kNewOwnerKeys) || variables.get(var::kNewOwnerKeysPassword));
}

TEST_F(SecureBoot, AMissedEnrolmentIsReportedAndCanBeRepeated) {
  install(release("1.0.0"));
  variables.put(var::kNewOwnerKeys, "");
  boot();
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("its key was not enrolled")));
  take_over();
}

TEST_F(SecureBoot, AnUpgradeIsSignedAndTheSameLoaderIsNotSignedAgain) {
  take_over();
  EXPECT_THAT(update(release("1.0.0")).written, IsEmpty());
  update(release("2.0.0"));
  EXPECT_EQ(boot(), "trialx64.efi");
  EXPECT_EQ(refusal_of(read(esp / "EFI/tallyboot/tallybootx64.efi")), "");
  EXPECT_THAT(boot_order(), ElementsAre("tallybootx64.efi", "previousx64.efi", "shimx64.efi"));
}

TEST_F(SecureBoot, ALoaderWithAnUnknownKeyLeavesThePreviousOneInCharge) {
  take_over();
  const OwnerKey stranger(root / "stranger");
  Changes changes(Changes::Mode::Real);
  stranger.create(changes);
  const Path loader = signed_by(stranger, "2.0.0");
  EXPECT_THAT([&] { update(loader); },
              ThrowsMessage<Error>(HasSubstr("no valid signature by a key in db or the MOK list")));
  EXPECT_THROW(install(loader), Error);
  EXPECT_EQ(boot(), "tallybootx64.efi");
  EXPECT_EQ(version_at(kLoaderPath), "tallyboot 1.0.0");
}

TEST_F(SecureBoot, WithoutShimAnUnsignedLoaderIsRefusedAndATrustedOneStartsDirectly) {
  write(esp / "EFI/debian/shimx64.efi", "no shim");
  EXPECT_THAT([&] { install(release("1.0.0")); }, ThrowsMessage<Error>(HasSubstr("is not signed")));
  EXPECT_THAT(names_in(esp / "EFI"), ElementsAre("debian"));
  install(signed_by(vendor, "1.0.0"));
  boot();
  EXPECT_THAT(names_in(esp / "EFI/tallyboot"), ElementsAre("tallybootx64.efi"));
}

TEST_F(SecureBoot, EachKindOfRevocationAndDamageIsFound) {
  const std::string loader = read(signed_by(vendor, "1.0.0"));
  EXPECT_EQ(refusal_of(loader), "");
  write(root / "der", der_of(vendor));
  must_run({"openssl", "asn1parse", "-inform", "DER", "-in", root / "der", "-strparse", "4", "-noout", "-out",
            root / "tbs"});
  const std::string by_digest =
      encode_signature_list(SignatureType::ImageDigest, Authenticode(loader).digest());
  for (const std::string& list :
       {by_digest, list_of(vendor),
        encode_signature_list(SignatureType::CertificateDigest,
                              sha256_of(read(root / "tbs")) + std::string(16, '\0'))}) {
    variables.put(var::kForbidden,
                  encode_signature_list(SignatureType::ImageDigest, std::string(32, 'x')) + list);
    EXPECT_EQ(refusal_of(loader, BootRole::DirectLoader), "is revoked by dbx");
  }
  variables.put(var::kForbidden, "");
  variables.put(var::kForbiddenOwnerKeys, by_digest);
  EXPECT_EQ(refusal_of(loader) + "|" + refusal_of(loader, BootRole::DirectLoader),
            "is revoked by shim's MokListX|");
  variables.put(var::kForbiddenOwnerKeys, "");
  variables.put(var::kSbatLevel, "sbat,1,2030010100\ntallyboot,2\n");
  EXPECT_EQ(refusal_of(loader), "is revoked by the SBAT level 'tallyboot,2'");
  variables.put(var::kSbatLevel, "sbat,1,2030010100\ngrub,9\n");

  std::string changed = loader;
  changed[loader.size() / 2] ^= 1;
  EXPECT_THAT(refusal_of(changed), HasSubstr("no valid signature"));
  for (size_t size = 0; size < loader.size(); size += size < 1024 ? 7 : 4999)
    EXPECT_NE(refusal_of(loader.substr(0, size)), "") << size;
}

TEST_F(SecureBoot, ShimsOwnListsAndSwitchesCountOnlyBehindIt) {
  const std::string loader = read(signed_by(vendor, "1.0.0"));
  variables.put(var::kShimIgnoresDb, "\1");
  EXPECT_EQ(refusal_of(loader, BootRole::DirectLoader), "");
  EXPECT_NE(refusal_of(loader), "");
  variables.put(var::kAllowed, "");
  variables.put(var::kOwnerKeys, encode_signature_list(SignatureType::ImageDigest,
                                                       Authenticode(read(release("2.0.0"))).digest()));
  variables.put({"MokListRT1", Lifetime::ThisBoot, Vendor::Shim}, list_of(vendor));
  EXPECT_EQ(refusal_of(loader) + refusal_of(read(release("2.0.0"))), "");
  EXPECT_NE(refusal_of(loader, BootRole::DirectLoader), "");
  variables.put(var::kShimVerifiesNothing, "\1");
  EXPECT_EQ(refusal_of(read(release("3.0.0"))), "");
}

TEST_F(SecureBoot, AKeyForModulesOnlyDoesNotStartALoader) {
  std::filesystem::create_directories(root / "dkms/signing");
  must_run({"openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=dkms", "-addext",
            "extendedKeyUsage=codeSigning,1.3.6.1.4.1.2312.16.1.2", "-keyout", root / "dkms/signing/key.pem",
            "-out", root / "dkms/signing/cert.pem"});
  const OwnerKey dkms(root / "dkms");
  variables.put(var::kOwnerKeys, list_of(dkms));
  EXPECT_THAT(refusal_of(read(signed_by(dkms, "1.0.0"))), HasSubstr("no valid signature"));
}

TEST_F(SecureBoot, ALoaderThatIsRevokedLaterStepsBehindGrub) {
  take_over();
  variables.put(var::kForbidden, list_of(key));
  EXPECT_THAT(maintain().warnings, ElementsAre(HasSubstr("GRUB now boots first")));
  EXPECT_EQ(boot(), "shimx64.efi");
  EXPECT_EQ(boot(), "shimx64.efi");
  EXPECT_THAT(problems(), ElementsAre(HasSubstr("is revoked by dbx")));
}

TEST_F(SecureBoot, OurShimFollowsTheDistributionsUnlessTheFirmwareWouldRefuseThat) {
  take_over();
  const std::string newer = vendor.sign(read(esp / "EFI/debian/shimx64.efi"));
  for (const std::string& shim : {newer, key.sign(read("/usr/lib/shim/shimx64.efi"))}) {
    install_grub(shim);
    maintain();
    EXPECT_TRUE(read(esp / "EFI/tallyboot/shimx64.efi") == newer);
    EXPECT_EQ(boot_order().front(), "tallybootx64.efi");
  }
}

// There shim ignores its argument, and starts the fallback program beside it.
TEST_F(SecureBoot, AShimAtTheRemovablePathStaysAndItsFallbackLearnsOfUs) {
  options.withdraw("debian");
  std::filesystem::rename(esp / "EFI/debian", esp / "EFI/BOOT");
  std::filesystem::rename(esp / "EFI/BOOT/shimx64.efi", esp / "EFI/BOOT/BOOTX64.EFI");
  write(esp / "EFI/BOOT/fbx64.efi", "fallback");
  install(signed_by(vendor, "1.0.0"));
  EXPECT_EQ(boot(), "trialx64.efi");
  power_on();
  EXPECT_EQ(options.current_file(), "/EFI/tallyboot/shimx64.efi");
  EXPECT_TRUE(is_shim(esp / "EFI/BOOT/BOOTX64.EFI"));
  EXPECT_THAT(decode_file(read(esp / "EFI/tallyboot/BOOTX64.CSV")),
              testing::StartsWith(R"(shimx64.efi,tallyboot,\EFI\tallyboot\tallybootx64.efi ,)"));
}

TEST_F(SecureBoot, AnotherDistributionsShimNeverTakesThePlaceOfOurs) {
  take_over();
  std::string shim = read("/usr/lib/shim/shimx64.efi");
  write(esp / "EFI/other/shimx64.efi",
        vendor.sign(shim.replace(shim.find("shim.debian,"), 11, "shim.ubuntu")));
  options.publish({{"other", "/EFI/other/shimx64.efi", ""}}, BootOptions::Place::First);
  boot();
  EXPECT_TRUE(read(esp / "EFI/tallyboot/shimx64.efi") == read(esp / "EFI/debian/shimx64.efi"));
}

TEST_F(SecureBoot, ALoaderWhoseKeyIsNoLongerEnrolledStepsBehindGrub) {
  take_over();
  variables.put(var::kOwnerKeys, list_of(vendor));
  variables.put(var::kBootNext, number_bytes(options.find("debian").value()));
  boot();
  EXPECT_THAT(boot_order(), ElementsAre("shimx64.efi", "tallybootx64.efi"));
}

}  // namespace
}  // namespace tally::test
