
# Who the server's processes become. The custodians' user must be able to read the PIN and to
# reach the token (docs/guides/install.md).
containment:
  front-user: stirvault-front
  custodian-user: stirvault
