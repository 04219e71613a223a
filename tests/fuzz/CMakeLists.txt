# A target is a file fuzz_NAME.c with a directory seeds/NAME. It may include a directory's private
# headers, as "fetch/trust_copy.h".
add_library(fuzz-support STATIC support.c)
target_compile_definitions(fuzz-support PRIVATE FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")
target_include_directories(fuzz-support PUBLIC ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(fuzz-support PUBLIC audit verify wire)

add_custom_target(fuzzers)
file(GLOB fuzz_sources CONFIGURE_DEPENDS fuzz_*.c)
foreach(source ${fuzz_sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fuzz-support)
  target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  add_dependencies(fuzzers ${name})
endforeach()
target_link_libraries(fuzz_redirect PRIVATE redirect)
