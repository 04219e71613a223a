cmake_minimum_required(VERSION 3.25)
project(stirvault VERSION 0.1.0 LANGUAGES C)

option(STIRVAULT_TESTS "Build the unit tests and the tests' helpers" OFF)
option(STIRVAULT_FUZZ "Instrument for libFuzzer, which needs Clang, and build its targets" OFF)
option(STIRVAULT_WERROR "Make warnings errors, as the scripts and CI do" OFF)
set(STIRVAULT_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

include(GNUInstallDirs)
include(CheckPIESupported)
check_pie_supported()

add_compile_definitions(_GNU_SOURCE STIRVAULT_VERSION="${PROJECT_VERSION}")
add_compile_options(
  -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wcast-qual -Wformat=2 -Wvla -Wundef
  -Wstrict-prototypes -Wmissing-prototypes -Wwrite-strings -Wno-missing-field-initializers
  -fstack-protector-strong -fstack-clash-protection -fmacro-prefix-map=${PROJECT_SOURCE_DIR}/=)
if(STIRVAULT_WERROR)
  add_compile_options(-Werror)
endif()
add_link_options(LINKER:-z,relro,-z,now,-z,noexecstack LINKER:--as-needed)
if(STIRVAULT_SANITIZE)
  add_compile_options(-O1 -g1 -fsanitize=${STIRVAULT_SANITIZE} -fno-sanitize-recover=all
                      -fno-omit-frame-pointer)
  add_link_options(-fsanitize=${STIRVAULT_SANITIZE})
  add_compile_definitions(STIRVAULT_SANITIZED)
elseif(NOT CMAKE_BUILD_TYPE STREQUAL "Debug")
  add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=3)
endif()
if(STIRVAULT_FUZZ)
  add_compile_options(-fsanitize=fuzzer-no-link)
  add_link_options(-fsanitize=fuzzer-no-link)
endif()

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(crypto REQUIRED IMPORTED_TARGET libcrypto>=3.0)
pkg_check_modules(curl REQUIRED IMPORTED_TARGET libcurl>=7.85)
pkg_check_modules(gnutls REQUIRED IMPORTED_TARGET gnutls)
pkg_check_modules(jansson REQUIRED IMPORTED_TARGET jansson>=2.14)
pkg_check_modules(microhttpd REQUIRED IMPORTED_TARGET libmicrohttpd>=0.9.75)
pkg_check_modules(libp11 REQUIRED IMPORTED_TARGET libp11)
pkg_check_modules(p11kit REQUIRED IMPORTED_TARGET p11-kit-1)
pkg_check_modules(seccomp REQUIRED IMPORTED_TARGET libseccomp)
pkg_check_modules(sofia REQUIRED IMPORTED_TARGET sofia-sip-ua)
pkg_check_modules(yaml REQUIRED IMPORTED_TARGET yaml-0.1)
pkg_check_modules(zstd REQUIRED IMPORTED_TARGET libzstd>=1.4)

# One library for each directory. It links only those above it, so the linker holds the order.
function(stirvault_library name directory)
  file(GLOB sources CONFIGURE_DEPENDS ${directory}/*.c)
  list(FILTER sources EXCLUDE REGEX "/main\\.c$")
  add_library(${name} STATIC ${sources})
  target_include_directories(${name} PUBLIC ${PROJECT_SOURCE_DIR}/include)
  target_link_libraries(${name} ${ARGN})
endfunction()

stirvault_library(base src/base PUBLIC PkgConfig::crypto PkgConfig::jansson Threads::Threads)
stirvault_library(stir src/stir PUBLIC base PRIVATE PkgConfig::sofia)
stirvault_library(pki src/pki PUBLIC stir)
stirvault_library(wire src/wire PUBLIC pki)
stirvault_library(confine src/confine PUBLIC base PRIVATE PkgConfig::seccomp)
stirvault_library(module pkcs11/module PUBLIC pki PkgConfig::p11kit PRIVATE ${CMAKE_DL_LIBS})
target_include_directories(module INTERFACE pkcs11)
stirvault_library(pool pkcs11/pool PRIVATE module)
stirvault_library(tools pkcs11/tools PRIVATE module pool PkgConfig::libp11)
stirvault_library(audit src/audit PUBLIC pki PRIVATE PkgConfig::zstd)
stirvault_library(config src/config PUBLIC pki PRIVATE PkgConfig::yaml)
stirvault_library(roster src/roster PUBLIC config wire)
stirvault_library(fetch src/fetch PUBLIC config PRIVATE PkgConfig::curl)
stirvault_library(verify src/verify PUBLIC fetch roster)
stirvault_library(enroll src/enroll PUBLIC audit confine fetch roster tools)
stirvault_library(warehouse src/warehouse PUBLIC audit fetch)
add_subdirectory(src/front)
stirvault_library(custodian src/custodian PUBLIC audit confine pool wire)
stirvault_library(supervisor src/supervisor PUBLIC audit confine roster wire)
stirvault_library(cli src/cli PUBLIC enroll audit verify warehouse confine tools wire
                  PRIVATE PkgConfig::curl)

function(stirvault_program name library destination)
  add_executable(${name} src/${library}/main.c)
  target_link_libraries(${name} PRIVATE ${library})
  install(TARGETS ${name} DESTINATION ${destination})
endfunction()

set(helpers_dir ${CMAKE_INSTALL_LIBEXECDIR}/stirvault)
stirvault_program(stirvault cli ${CMAKE_INSTALL_BINDIR})
stirvault_program(stirvault-supervisor supervisor ${helpers_dir})
stirvault_program(stirvault-front front ${helpers_dir})
stirvault_program(stirvault-custodian custodian ${helpers_dir})

file(RELATIVE_PATH helpers_from_bin ${CMAKE_INSTALL_FULL_BINDIR}
     ${CMAKE_INSTALL_FULL_LIBEXECDIR}/stirvault)
string(JOIN ", " libraries
  "OpenSSL ${crypto_VERSION}" "libcurl ${curl_VERSION}" "libmicrohttpd ${microhttpd_VERSION}"
  "GnuTLS ${gnutls_VERSION}" "Jansson ${jansson_VERSION}" "libp11 ${libp11_VERSION}"
  "p11-kit ${p11kit_VERSION}" "libseccomp ${seccomp_VERSION}" "Sofia-SIP ${sofia_VERSION}"
  "libyaml ${yaml_VERSION}" "libzstd ${zstd_VERSION}")
target_compile_definitions(wire PRIVATE STIRVAULT_HELPERS_FROM_BIN="${helpers_from_bin}")
target_compile_definitions(cli PUBLIC STIRVAULT_LIBRARIES="${libraries}")

include(conf/packaging/install.cmake)

if(STIRVAULT_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(STIRVAULT_FUZZ)
  add_subdirectory(tests/fuzz)
endif()
