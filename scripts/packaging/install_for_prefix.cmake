# Runs during installation, for the files whose text or place depends on the prefix.
get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
foreach(kind BINDIR SBINDIR LIBDIR INCLUDEDIR DATADIR)
  get_filename_component(CMAKE_INSTALL_FULL_${kind} "${CMAKE_INSTALL_${kind}}" ABSOLUTE
                         BASE_DIR "${prefix}")
endforeach()

macro(install_template template folder)
  get_filename_component(name "${template}" NAME_WLE)
  configure_file("${PROJECT_SOURCE_DIR}/${template}" "${PROJECT_BINARY_DIR}/${name}" @ONLY)
  # An installed file of the same second would pass for up to date.
  file(REMOVE "$ENV{DESTDIR}${folder}/${name}")
  file(INSTALL "${PROJECT_BINARY_DIR}/${name}" DESTINATION "${folder}")
endmacro()

macro(install_link program link)
  get_filename_component(folder "$ENV{DESTDIR}${link}" DIRECTORY)
  message(STATUS "Linking: $ENV{DESTDIR}${link}")
  file(MAKE_DIRECTORY "${folder}")
  file(CREATE_LINK "${CMAKE_INSTALL_FULL_SBINDIR}/${program}" "$ENV{DESTDIR}${link}" SYMBOLIC)
  list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${link}")
endmacro()

install_template(scripts/packaging/holdfast.pc.in "${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig")
if(NOT HOLDFAST_PROGRAMS)
  return()
endif()

foreach(unit holdfast@ holdfast-attach@ holdfast-shutdown)
  install_template(scripts/system/${unit}.service.in "${prefix}/lib/systemd/system")
endforeach()

set(zsh_folder site-functions)
if(prefix STREQUAL /usr)
  set(zsh_folder vendor-completions)
endif()
file(INSTALL "${PROJECT_SOURCE_DIR}/scripts/system/completion.zsh" TYPE FILE RENAME _holdfast
     DESTINATION "${CMAKE_INSTALL_FULL_DATADIR}/zsh/${zsh_folder}")

install_link(fence_holdfast "${CMAKE_INSTALL_FULL_DATADIR}/cluster/fence_holdfast_check")

# mount(8) and Pacemaker do not look in /usr/local.
if(prefix STREQUAL /usr/local)
  install_link(mount.holdfast /sbin/mount.holdfast)
  install_link(umount.holdfast /sbin/umount.holdfast)
  install_link(fence_holdfast /usr/sbin/fence_holdfast)
elseif(NOT prefix STREQUAL /usr)
  message(STATUS "mount(8) and Pacemaker look only in /usr/sbin: link there what you need from "
                 "${CMAKE_INSTALL_FULL_SBINDIR}")
endif()
