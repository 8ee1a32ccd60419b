# block/ on a fake array, in virtual time. The fake defines the functions of net/link.h,
# net/discover.h and session/session.h, so the linker leaves the real ones in their archive.
add_library(block_fake OBJECT fake_array.c fake_disk.c fixture.c)
target_link_libraries(block_fake PUBLIC unit_main holdfast_core)
target_link_options(block_fake INTERFACE
                    "LINKER:--wrap=clock_gettime,--wrap=epoll_wait,--wrap=_mark_point"
                    "LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc")

file(GLOB BLOCK_TESTS CONFIGURE_DEPENDS test_*.c)
foreach(source ${BLOCK_TESTS})
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE block_fake unit_support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

# The whole library, with each allocation and system call failing in turn.
add_executable(fail_each_call fail_each_call.c)
target_link_libraries(fail_each_call PRIVATE holdfast_core)
foreach(call malloc calloc realloc reallocarray socket bind connect setsockopt getsockopt recvmsg
             sendmsg read epoll_create1 epoll_ctl epoll_wait eventfd timerfd_create
             timerfd_settime pthread_create getaddrinfo RAND_bytes EVP_MD_CTX_new EVP_MD_fetch)
  target_link_options(fail_each_call PRIVATE "LINKER:--wrap=${call}")
endforeach()
