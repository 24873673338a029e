#include "userspace/update/engine/signature_check.hpp"

#include "userspace/update/model/version_order.hpp"

namespace tally::update {
namespace {

constexpr size_t kMaxRememberedBytes = size_t{2} * 1024 * 1024;

std::vector<RevocationList> revocations_in(const TrustRecord& record) {
  std::vector<RevocationList> lists;
  for (const std::string& hex : record.revocations) lists.emplace_back(from_hex(hex));
  return lists;
}

// Keeps the newest list of each authority above the signer. A list from any other cannot be verified, and
// might displace a true one.
void learn_revocations(const VerifiedSignature& signature, TrustRecord& record) {
  std::vector<RevocationList> lists = revocations_in(record);
  for (const RevocationList& offered : signature.terms.credentials.revocations) {
    const auto issuer =
        std::ranges::find_if(signature.chain, [&](const auto& each) { return offered.is_from(each); });
    if (issuer == signature.chain.end() || issuer == signature.chain.begin()) continue;
    const auto is_as_new = [&](const auto& each) {
      return each.is_from(*issuer) && !offered.is_newer_than(each);
    };
    if (std::ranges::any_of(lists, is_as_new)) continue;
    std::erase_if(lists, [&](const auto& each) { return each.is_from(*issuer); });
    lists.push_back(offered);
  }
  record.revocations.clear();
  size_t bytes = 0;
  for (const RevocationList& list : lists) {
    if ((bytes += 2 * list.der().size()) <= kMaxRememberedBytes)
      record.revocations.push_back(to_hex(list.der()));
  }
}

}  // namespace

Trust SignatureCheck::trust() const {
  Trust trust = read_trust_();
  trust.add({{}, {}, revocations_in(record())});
  return trust;
}

VerifiedSignature SignatureCheck::verify(const ManifestFile& file, const Trust& trust,
                                         const ClockReading& clock) const {
  const Chain chain = file.verify(trust);
  if (chain.size() > 1 && record().condition == TrustRecord::Condition::Lost)
    throw Error(ErrorCode::Untrusted, TrustRecord::describe_loss(state_directory_));
  // The authority itself never expires, since only an update could replace it.
  for (size_t i = 0; i + 1 < chain.size(); ++i) {
    const int64_t now = record().time_to_judge_by(clock, file.terms.signed_at.value());
    if (chain[i].valid_until() >= now) continue;
    throw Error(ErrorCode::Untrusted, format_text("the certificate of {} expired at {}; sign the bundle "
                                                  "again, or if it is not {} yet, install it with --force",
                                                  chain[i].subject(), local_time_text(chain[i].valid_until()),
                                                  local_time_text(now)));
  }
  return {file.terms, chain, clock};
}

void SignatureCheck::remember(const VerifiedSignature& signature,
                              const std::optional<std::string>& offered_version) const {
  const SignatureTerms& terms = signature.terms;
  const TrustRecord before = record();
  if (before.condition == TrustRecord::Condition::Lost)
    return progress_.warn(TrustRecord::describe_loss(state_directory_));
  TrustRecord after = before;
  if (terms.signed_at > kNoSigningTime) after.move_floor(signature.clock, *terms.signed_at);
  learn_revocations(signature, after);
  // An older signature that is played again must not take the place of the offer.
  const bool is_newest =
      offered_version && (!before.offer || terms.signed_at >= before.offer->signed_at ||
                          std::is_gt(compare_releases(*offered_version, before.offer->version)));
  if (is_newest) after.offer.reset();
  if (is_newest && terms.expires) after.offer = {*offered_version, terms.signed_at.value(), *terms.expires};
  try {
    if (after.serialize() != before.serialize() || before.condition != TrustRecord::Condition::Whole)
      after.write(files_, state_directory_);
  } catch (const Error& error) {
    progress_.warn(error.what());
  }
}

void SignatureCheck::require_fresh(const VerifiedSignature& signature, const std::string& version) const {
  const SignatureTerms& terms = signature.terms;
  if (!terms.expires || *terms.expires >= record().time_to_judge_by(signature.clock, terms.signed_at.value()))
    return;
  throw Error(
      ErrorCode::Expired,
      format_text(
          "the offer of release {} expired at {}; renew it with 'tallyupdate sign', or check the clock",
          version, local_time_text(*terms.expires)));
}

}  // namespace tally::update
