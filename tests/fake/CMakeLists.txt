# A fake array in virtual time, for the tests of path/, block/ and target/. It defines the functions
# of net/link.h, net/discover.h and session/session.h, so the linker leaves the real ones in their archive.
file(GLOB FAKE_SOURCES CONFIGURE_DEPENDS *.c)
add_library(fake_array OBJECT ${FAKE_SOURCES})
target_link_libraries(fake_array PUBLIC unit_main holdfast_core)
target_link_options(fake_array INTERFACE
                    "LINKER:--wrap=clock_gettime,--wrap=epoll_wait,--wrap=usleep,--wrap=_mark_point"
                    "LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc")

file(GLOB FAKE_TESTS CONFIGURE_DEPENDS ../path/test_*.c ../block/test_*.c ../target/test_*.c)
foreach(source ${FAKE_TESTS})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fake_array unit_support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
