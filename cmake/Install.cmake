if(SKBUILD)
  install(TARGETS freemessage_cli RUNTIME DESTINATION ${SKBUILD_SCRIPTS_DIR})
  return()
endif()

include(CMakePackageConfigHelpers)
set(package_directory ${CMAKE_INSTALL_LIBDIR}/cmake/freemessage)

install(TARGETS freemessage_cli RUNTIME)
install(TARGETS freemessage EXPORT freemessage-targets ARCHIVE)
install(DIRECTORY include/freemessage TYPE INCLUDE)
install(DIRECTORY kernels DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/freemessage
        FILES_MATCHING PATTERN "*.hpp" PATTERN "*.cuh")
install(EXPORT freemessage-targets NAMESPACE freemessage:: DESTINATION ${package_directory})

configure_file(cmake/freemessage-config.cmake.in freemessage-config.cmake @ONLY)
write_basic_package_version_file(freemessage-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/freemessage-config.cmake
              ${PROJECT_BINARY_DIR}/freemessage-config-version.cmake DESTINATION ${package_directory})
