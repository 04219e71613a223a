# A starting point for /etc/stirvault/stirvault.yaml. docs/reference/configuration.md has every
# setting and its default. Relative paths are relative to this file.
# After a change, run `stirvault check`, then `stirvault reload`.

# What must outlive a restart.
state-dir: /var/lib/stirvault

api:
  listen: 127.0.0.1:8080
  # deadline-ms: 2000        # every request is answered by then
  # freshness: 60            # seconds that `iat` and `time` may be off, either way
  # dialect: atis            # or 3gpp

# Prometheus metrics. There is no authentication, so choose the address with care.
# admin:
#   listen: 127.0.0.1:9090

# For switches that ask by SIP redirect (docs/reference/redirect.md).
# redirect:
#   - {listen: "127.0.0.1:5060", service: signing}
#   - {listen: "127.0.0.1:5070", service: verification}

# To sign, a server needs tokens and credentials.
tokens:
  - name: hsm-a
    module: /usr/lib/softhsm/libsofthsm2.so
    uri: pkcs11:token=shaken   # `stirvault token list --module PATH` shows the URIs
    pin-file: pin              # one line; chmod 600
    # sessions: 8              # signatures in flight at once
    # timeout-ms: 500          # one attempt

credentials:
  - name: carrier
    tokens: [hsm-a]            # every token that holds the key
    key: shaken-2026           # a label, or a pkcs11: URI
    certificate: chain.pem     # the leaf and its intermediates
    x5u: https://cr.example.net/shaken-2026.pem   # where others download that chain
    # Or, in place of those three, let `stirvault cert` keep them (docs/guides/certificates.md):
    # managed:
    #   spc: "1234"
    #   repository-dir: /var/www/sti-cr
    #   repository-url: https://cr.example.net

# Who may call. Without this, anyone may, so `listen` must be loopback.
# clients:
#   - name: sbc-east
#     addresses: [192.0.2.0/28]
#     bearer-sha256: "..."     # from `stirvault client secret`
#     max-attest: B            # without it, the client may only verify
#     numbers: [12155550100-12155550199]

# Callers that are never signed, and whose calls are blocked. Set numbers.country-code with it.
# do-not-originate:
#   numbers: [18005550111]
#   numbers-file: dno.csv

# Counts the calls that present one PASSporT. Without `mode`, those beyond max-uses fail.
# replay:
#   mode: count
#   max-uses: 10
#   redis: redis://127.0.0.1:6379    # to count across nodes

# To verify, it needs trust.
trust:
  pa-roots: pa-roots.pem       # the STI-PA's roots, which sign the next two
  ca-list: sticaList.jwt       # a file or an https URL
  crl: [stipaCrl.crl]          # likewise
  # roots: roots.pem           # STI-CA roots to trust beside the list, or instead of it

# Exceptions to the rules for x5u URLs, for labs and private repositories.
# fetch:
#   allow-addresses: [192.0.2.0/24]
#   allow-ports: [9443]
#   tls-ca-file: web-ca.pem
