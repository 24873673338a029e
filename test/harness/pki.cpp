#include "test/harness/pki.hpp"

#include "shared/text.hpp"

namespace tally::test {

void Pki::run_as(const std::string& issuer, const std::string& script) const {
  write(*this / "ca.conf", concat({"[ca]\ndefault_ca=own\n[any]\ncommonName=supplied\n[own]\ndatabase=",
                                   issuer, ".index\nprivate_key=", issuer, ".key\ncertificate=", issuer,
                                   ".crt\nnew_certs_dir=.\nrand_serial=yes\ndefault_md=default\npolicy=any\n",
                                   "unique_subject=no\ndefault_crl_days=1\n"}));
  must_run({"sh", "-ec",
            concat({"cd $0; touch ", issuer, ".index; ca='openssl ca -config ca.conf -batch'\n", script}),
            path()});
}

Path Pki::issue(const std::string& name, const std::string& issuer, const Profile& profile) const {
  write(*this / "extensions", profile.extensions + "\n");
  const std::string options = profile.algorithm == "ec" ? " -pkeyopt ec_paramgen_curve:P-256" : "";
  run_as(
      issuer,
      concat({"name=", name, "\n",
              profile.algorithm.empty()
                  ? ""
                  : "openssl genpkey -out $name.key -algorithm " + profile.algorithm + options,
              "\nopenssl req -new -key $name.key -subj /CN=$name -out request\n",
              "$ca -notext -in request -extfile extensions -startdate 20200101000000Z -out issued -enddate ",
              profile.valid_until, name == issuer ? " -selfsign" : "", "\ncat issued ",
              issuer == "root" || name == issuer ? "" : issuer + ".crt", " >$name.crt"}));
  return certificate(name);
}

Path Pki::revoke(const std::string& name, const std::string& issuer) const {
  run_as(issuer, concat({"$ca -revoke ", name, ".crt; $ca -gencrl -out ", issuer, ".crl"}));
  return *this / (issuer + ".crl");
}

}  // namespace tally::test
