pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)

# A unit test may include a directory's private headers, as "front/service/dispatch.h".
file(GLOB unit_tests CONFIGURE_DEPENDS unit/test_*.c)
file(GLOB unit_support CONFIGURE_DEPENDS unit/support*.c)
foreach(source ${unit_tests})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source} ${unit_support})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(${name} PRIVATE cli front custodian PkgConfig::cmocka)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

# SoftHSM with the faults of real HSMs, for the system tests and the benchmark.
set(STIRVAULT_SOFTHSM /usr/lib/softhsm/libsofthsm2.so CACHE FILEPATH "What the fault module wraps")
file(GLOB fault_sources CONFIGURE_DEPENDS fault/*.c)
add_library(fault-pkcs11 MODULE ${fault_sources})
set_target_properties(fault-pkcs11 PROPERTIES C_VISIBILITY_PRESET hidden)
target_compile_definitions(fault-pkcs11 PRIVATE SOFTHSM_MODULE="${STIRVAULT_SOFTHSM}")
target_include_directories(fault-pkcs11 SYSTEM PRIVATE ${p11kit_INCLUDE_DIRS})
target_link_libraries(fault-pkcs11 PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

# Tries, from inside the front's confinement, what the front must not be able to do.
add_executable(confinement-probe probe/probe.c)
target_link_libraries(confinement-probe PRIVATE confine)

# A token's own signing rate, which the benchmark compares ours with.
add_executable(sign-loop bench/sign_loop.c)
target_include_directories(sign-loop SYSTEM PRIVATE ${p11kit_INCLUDE_DIRS})
target_link_libraries(sign-loop PRIVATE Threads::Threads ${CMAKE_DL_LIBS})

# A stand-in for a token that costs only its ECDSA, for the benchmark.
add_library(memory-pkcs11 MODULE bench/memory_token.c)
target_compile_definitions(memory-pkcs11 PRIVATE SOFTHSM_MODULE="${STIRVAULT_SOFTHSM}")
target_include_directories(memory-pkcs11 SYSTEM PRIVATE ${p11kit_INCLUDE_DIRS})
target_link_libraries(memory-pkcs11 PRIVATE PkgConfig::crypto Threads::Threads ${CMAKE_DL_LIBS})

# A switch that asks a SIP redirect server as fast as it answers, for the benchmark.
add_executable(sip-load bench/sip_load.c)
target_link_libraries(sip-load PRIVATE base)

# A large audit log, for the benchmark of tracebacks.
add_executable(audit-log bench/audit_log.c)
target_link_libraries(audit-log PRIVATE audit)
