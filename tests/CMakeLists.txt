pkg_check_modules(cmocka REQUIRED IMPORTED_TARGET cmocka)

# A unit test may include a directory's private headers, as "front/dispatch.h".
file(GLOB unit_tests CONFIGURE_DEPENDS unit/test_*.c)
file(GLOB unit_support CONFIGURE_DEPENDS unit/support*.c)
foreach(source ${unit_tests})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source} ${unit_support})
  target_include_directories(${name} PRIVATE ${PROJECT_SOURCE_DIR}/src)
  target_link_libraries(${name} PRIVATE cli front custodian PkgConfig::cmocka)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
