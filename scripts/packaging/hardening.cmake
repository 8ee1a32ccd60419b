# tests/integration/test_package.py looks for each of these in the installed files.
include(CheckCCompilerFlag)
include(CheckPIESupported)
if(NOT HOLDFAST_SANITIZE)
  check_pie_supported()
endif()

add_compile_options(-fstack-protector-strong -fstack-clash-protection)
add_link_options(LINKER:-z,relro LINKER:-z,now LINKER:-z,noexecstack)

check_c_compiler_flag(-fcf-protection HAVE_CF_PROTECTION)
if(HAVE_CF_PROTECTION)
  add_compile_options(-fcf-protection)
endif()

# Fortified functions need optimisation, and hide accesses from ASan.
if(CMAKE_BUILD_TYPE MATCHES "Rel|None" AND NOT (HOLDFAST_SANITIZE OR HOLDFAST_COVERAGE))
  add_compile_options(-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2)
endif()
