# A room includes another's headers by their path from here, as "service/request.h".
stirvault_library(replay replay PUBLIC config PRIVATE PkgConfig::hiredis)
target_include_directories(replay INTERFACE .)
stirvault_library(service service PUBLIC replay verify wire)
stirvault_library(tls tls PUBLIC config PkgConfig::gnutls)
stirvault_library(http http PUBLIC service tls PRIVATE PkgConfig::microhttpd)
stirvault_library(redirect redirect PUBLIC service tls)
stirvault_library(watch watch PUBLIC http redirect PRIVATE PkgConfig::microhttpd)
stirvault_library(front . PUBLIC service http redirect watch confine)
