# What is installed beside the programs, and the Debian package. The prefix may still change at
# `cmake --install --prefix`, so whatever depends on it is left to at-install.cmake.

set(packaging ${CMAKE_CURRENT_LIST_DIR})
set(generated ${PROJECT_BINARY_DIR}/packaging)
set(examples_dir ${CMAKE_INSTALL_DATADIR}/stirvault)

configure_file(${packaging}/stirvault.1.in ${generated}/stirvault.1.in @ONLY)
configure_file(${packaging}/stirvault.yaml.5.in ${generated}/stirvault.yaml.5 @ONLY)
add_custom_command(
  OUTPUT ${generated}/stirvault.1.gz ${generated}/stirvault.yaml.5.gz ${generated}/stirvault.bash
  COMMAND ${packaging}/from-help manual $<TARGET_FILE:stirvault> stirvault.1.in stirvault.1
  COMMAND ${packaging}/from-help completion $<TARGET_FILE:stirvault>
          ${packaging}/completion.bash.in stirvault.bash
  COMMAND gzip -9 --no-name --keep --force stirvault.1 stirvault.yaml.5
  DEPENDS stirvault ${packaging}/from-help ${packaging}/completion.bash.in
          ${generated}/stirvault.1.in ${generated}/stirvault.yaml.5
  WORKING_DIRECTORY ${generated}
  COMMENT "Generating the manual pages and the completion"
  VERBATIM)
add_custom_target(manual ALL DEPENDS ${generated}/stirvault.1.gz)

install(FILES ${generated}/stirvault.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
install(FILES ${generated}/stirvault.yaml.5.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man5)
install(FILES ${generated}/stirvault.bash RENAME stirvault
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(PROGRAMS ${packaging}/prepare-host ${packaging}/prepare-shipping DESTINATION ${helpers_dir})

# Where it is installed, the sample can name the users that prepare-host makes.
set(sample_parts ${PROJECT_SOURCE_DIR}/conf/stirvault.yaml ${packaging}/containment.yaml)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${sample_parts})
execute_process(COMMAND ${CMAKE_COMMAND} -E cat ${sample_parts}
                OUTPUT_FILE ${generated}/stirvault.yaml COMMAND_ERROR_IS_FATAL ANY)
install(FILES ${generated}/stirvault.yaml DESTINATION ${examples_dir})
install(DIRECTORY conf/ DESTINATION ${examples_dir}
        REGEX "/conf/(packaging|systemd|stirvault\\.yaml)$" EXCLUDE)

# The pages link to ../../conf, as in the source tree.
file(RELATIVE_PATH examples_from_docs ${CMAKE_INSTALL_FULL_DOCDIR}
     ${CMAKE_INSTALL_FULL_DATADIR}/stirvault)
file(CREATE_LINK ${examples_from_docs} ${generated}/conf SYMBOLIC)
install(FILES README.md ${generated}/conf DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

configure_file(${packaging}/at-install.cmake.in ${generated}/at-install.cmake @ONLY)
install(SCRIPT ${generated}/at-install.cmake)

set(CPACK_PACKAGE_CONTACT "stirvault maintainers" CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "STIR/SHAKEN server whose keys stay in a PKCS#11 token")
set(CPACK_PACKAGE_DESCRIPTION
    "Signs and verifies telephone calls for SBCs and SIP proxies, over the REST API
of ATIS-1000082. Its signing keys are made in an HSM and never leave it.")
set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_STRIP_FILES ON)
# Staged as DESTDIR would, since /etc is outside the prefix.
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION comm)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "ca-certificates, passwd")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS softhsm2)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "acl, bash-completion, curl")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA conffiles postinst prerm postrm)
list(TRANSFORM CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA PREPEND ${packaging}/debian/)
include(CPack)
