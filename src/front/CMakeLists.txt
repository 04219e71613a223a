# A room includes another's headers by their path from here, as "service/request.h".
stirvault_library(service service PUBLIC verify wire)
target_include_directories(service INTERFACE .)
stirvault_library(http http PUBLIC service PRIVATE PkgConfig::microhttpd PkgConfig::gnutls)
stirvault_library(watch watch PUBLIC http PRIVATE PkgConfig::microhttpd)
stirvault_library(front . PUBLIC service http watch confine)
