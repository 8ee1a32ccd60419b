cmake_minimum_required(VERSION 3.18)
project(holdfast VERSION 0.2.0 DESCRIPTION "An iSCSI initiator with error recovery" LANGUAGES C)

# As a part of another project it is the library alone, and leaves that project's settings be.
string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" HOLDFAST_IS_TOP)

option(HOLDFAST_PROGRAMS "Build the programs, and not only the library" ${HOLDFAST_IS_TOP})
option(HOLDFAST_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(HOLDFAST_COVERAGE "Build for gcov" OFF)
option(HOLDFAST_TESTS "Build the tests" OFF)
option(HOLDFAST_WERROR "Treat warnings as errors" ${HOLDFAST_TESTS})

if(HOLDFAST_IS_TOP AND NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "Build type" FORCE)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_EXTENSIONS ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(HOLDFAST_IS_TOP)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()

add_compile_definitions(_GNU_SOURCE HOLDFAST_VERSION="${PROJECT_VERSION}")
add_compile_options(-Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes
                    -Wformat=2 $<$<C_COMPILER_ID:GNU>:-Wno-format-truncation> -Wvla
                    -fno-semantic-interposition)
if(HOLDFAST_WERROR)
  add_compile_options(-Werror)
endif()
if(HOLDFAST_SANITIZE)
  include(scripts/packaging/sanitizers.cmake)
endif()
if(HOLDFAST_SANITIZE OR HOLDFAST_COVERAGE)
  add_compile_options(-UNDEBUG)
endif()
if(HOLDFAST_COVERAGE)
  add_compile_options(--coverage -O0)
  add_link_options(--coverage)
endif()

include(scripts/packaging/hardening.cmake)

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(HOLDFAST_DEPS REQUIRED IMPORTED_TARGET libcrypto>=3 libisal)

function(layer_sources variable)
  list(TRANSFORM ARGN REPLACE "(.+)" "${PROJECT_SOURCE_DIR}/initiator/\\1/*.c")
  file(GLOB sources CONFIGURE_DEPENDS ${ARGN})
  set(${variable} ${sources} PARENT_SCOPE)
endfunction()

# The library's layers, with their internals visible to the programs and the tests.
layer_sources(CORE_SOURCES base wire scsi session net path block reservation target)
add_library(holdfast_core STATIC ${CORE_SOURCES})
target_include_directories(holdfast_core PUBLIC include initiator)
target_link_libraries(holdfast_core PUBLIC PkgConfig::HOLDFAST_DEPS Threads::Threads)

include(scripts/packaging/library.cmake)

if(HOLDFAST_PROGRAMS)
  pkg_check_modules(HOST_DEPS REQUIRED IMPORTED_TARGET
                    libudev libnl-genl-3.0 mount blkid jansson libsystemd)

  # Everything else that the programs are made of, less their main functions.
  layer_sources(PROGRAM_SOURCES nbd fuse os config device service client cli fence)
  list(FILTER PROGRAM_SOURCES EXCLUDE REGEX "/main\\.c$")
  add_library(holdfast_programs STATIC ${PROGRAM_SOURCES})
  target_link_libraries(holdfast_programs PUBLIC holdfast_core PkgConfig::HOST_DEPS)

  add_executable(holdfast initiator/cli/main.c)
  target_link_libraries(holdfast PRIVATE holdfast_programs)
  add_executable(fence_holdfast initiator/fence/main.c)
  target_link_libraries(fence_holdfast PRIVATE holdfast_programs)
endif()

if(HOLDFAST_IS_TOP)
  include(scripts/packaging/install.cmake)
endif()

if(HOLDFAST_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
