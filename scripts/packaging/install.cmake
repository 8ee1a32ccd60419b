# What `cmake --install` and the Debian package carry.
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

foreach(section 3 5 8)
  file(GLOB pages CONFIGURE_DEPENDS man/*.${section})
  install(FILES ${pages} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()
install(DIRECTORY docs/ TYPE DOC)

set(PACKAGE_FOLDER ${CMAKE_INSTALL_LIBDIR}/cmake/holdfast)
install(DIRECTORY include/holdfast TYPE INCLUDE)
install(TARGETS holdfast_shared holdfast_static EXPORT holdfast
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT holdfast NAMESPACE holdfast:: FILE holdfast-config.cmake
        DESTINATION ${PACKAGE_FOLDER})
write_basic_package_version_file(holdfast-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES ${PROJECT_BINARY_DIR}/holdfast-config-version.cmake DESTINATION ${PACKAGE_FOLDER})

# `cmake --install --prefix` and CPack choose the prefix only as they install.
foreach(name PROJECT_SOURCE_DIR PROJECT_BINARY_DIR PROJECT_DESCRIPTION PROJECT_VERSION
        CMAKE_INSTALL_BINDIR CMAKE_INSTALL_SBINDIR CMAKE_INSTALL_LIBDIR CMAKE_INSTALL_INCLUDEDIR
        CMAKE_INSTALL_DATADIR HOLDFAST_PROGRAMS)
  install(CODE "set(${name} [[${${name}}]])")
endforeach()
install(SCRIPT ${CMAKE_CURRENT_LIST_DIR}/install_for_prefix.cmake)

if(NOT HOLDFAST_PROGRAMS)
  return()
endif()

install(TARGETS holdfast)
install(TARGETS fence_holdfast DESTINATION ${CMAKE_INSTALL_SBINDIR})
install(PROGRAMS scripts/system/mount.holdfast scripts/system/umount.holdfast TYPE SBIN)
install(FILES scripts/system/60-holdfast.rules DESTINATION lib/udev/rules.d)
install(FILES scripts/system/completion.bash RENAME holdfast
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Holdfast project")
set(CPACK_PACKAGE_DESCRIPTION
    "Holdfast keeps a remote disk alive and correct through damaged packets, cut\n\
links and restarted targets. It serves disks over NBD, mounts them, and fences\n\
cluster nodes. This package has the programs, the library and its headers.")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY >=)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/postinst)
set(CPACK_DEBIAN_PACKAGE_DEPENDS mount)
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "kmod, udev") # for the kernel's NBD driver
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "libssl-dev, libisal-dev") # to link the static library
include(CPack)
