stirvault_library(front . PUBLIC verify confine wire PRIVATE PkgConfig::microhttpd PkgConfig::gnutls)
file(GLOB rooms CONFIGURE_DEPENDS service/*.c http/*.c watch/*.c)
target_sources(front PRIVATE ${rooms})
target_include_directories(front PUBLIC .)
