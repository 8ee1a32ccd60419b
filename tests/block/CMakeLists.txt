# block/ on a fake array, in virtual time. The fake defines the functions of net/link.h,
# net/discover.h and session/session.h, so the linker leaves the real ones in their archive.
add_library(block_fake OBJECT fake_array.c fake_disk.c fixture.c)
target_link_libraries(block_fake PUBLIC unit_main holdfast_core)
target_link_options(block_fake INTERFACE
                    "LINKER:--wrap=clock_gettime,--wrap=epoll_wait,--wrap=usleep,--wrap=_mark_point"
                    "LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc")

file(GLOB BLOCK_TESTS CONFIGURE_DEPENDS test_*.c)
foreach(source ${BLOCK_TESTS})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE block_fake unit_support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()
