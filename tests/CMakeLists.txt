pkg_check_modules(CHECK REQUIRED IMPORTED_TARGET check)
# Check's macros narrow and compare their arguments freely.
add_compile_options(-Wno-conversion -Wno-format-extra-args)

# For tests of many short lives. ASan otherwise holds back 256 MiB of freed memory, and until then
# every allocation pays for new pages.
function(set_short_quarantine)
  set_tests_properties(${ARGN} PROPERTIES ENVIRONMENT ASAN_OPTIONS=quarantine_size_mb=8)
endfunction()

add_library(unit_main STATIC unit/main.c)
target_include_directories(unit_main PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(unit_main PUBLIC PkgConfig::CHECK)

# unit/support/ holds what several tests share.
file(GLOB SUPPORT_SOURCES CONFIGURE_DEPENDS unit/support/*.c)
add_library(unit_support STATIC ${SUPPORT_SOURCES})
target_link_libraries(unit_support PUBLIC unit_main holdfast_programs)

# In the folder of a layer that needs no fake, each test_NAME.c is a program.
set(PLAIN_LAYERS base wire scsi session net os config device service client cli fence)
list(TRANSFORM PLAIN_LAYERS APPEND /test_*.c)
file(GLOB UNIT_TESTS CONFIGURE_DEPENDS ${PLAIN_LAYERS})
foreach(source ${UNIT_TESTS})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE unit_support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

file(GLOB SUITES CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite ${SUITES})
  get_filename_component(folder ${suite} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
