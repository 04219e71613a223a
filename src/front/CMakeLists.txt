stirvault_library(front . PUBLIC verify confine wire PRIVATE PkgConfig::microhttpd PkgConfig::gnutls)
