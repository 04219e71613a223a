"""What the system tests stand on. Nothing here shares code with the programs under test.

programs    running a command, and catching sanitizer reports
lab         a directory with a token and a configuration, and the servers started from it
release     a lab that a released build runs, until it is upgraded
server      a running `stirvault serve`, its children and its log
client      HTTP, both well-formed and byte by byte
atis        request bodies, and the answers that ATIS-1000082 prescribes
sip         SIP requests, and the routes that take them
redirect    the SIP redirect listeners, and a switch that asks them
passport    making and checking PASSporTs
pki         throw-away certificate authorities
carrier     someone else who signs calls
repository  a scripted HTTPS certificate repository
sti_ca      an ACME certificate authority that checks all it is sent
managed     a lab whose credential is in the store
daemons     nginx, Pebble and Prometheus
kamailio    Kamailio with the shipped configurations, and SIPp
haproxy     HAProxy with the shipped configuration
redis       Redis, which can be killed, frozen and asked
replay      new calls that present one PASSporT
metrics     reading /metrics
extensions  div and rph PASSporTs, and the 3GPP dialect
rich        rich call data, its digests and its Call-Info
fault       a PKCS#11 module that fails on request
load        requests that keep coming
tenants     a server with several tenants, and ways to break one
token       SoftHSM tokens, through other people's tools
real_tokens NSS, p11-kit's server and a TPM, beside SoftHSM
keys        the commands on one key, with their answers checked
audit       reading, verifying and forging audit logs
wire        the frames between the programs, and a stand-in for the front
subversion  a server with that stand-in, and what it asks a custodian to sign
process     a process as /proc shows it
wait        polling
"""
