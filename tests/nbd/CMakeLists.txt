# The NBD server on a fake target. The fake defines the public block I/O calls itself, so it stays
# out of unit/support/, where it would stand in for the real ones in every test.
file(GLOB NBD_SOURCES CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/initiator/nbd/*.c)
add_library(nbd_on_fake OBJECT fake_target.c ${NBD_SOURCES})
target_include_directories(nbd_on_fake PUBLIC ${PROJECT_SOURCE_DIR}/tests)
target_link_libraries(nbd_on_fake PUBLIC holdfast_core)

add_library(nbd_peer OBJECT peer.c)
target_link_libraries(nbd_peer PUBLIC holdfast_core unit_main)

foreach(topic arena handshake requests isolation pieces)
  add_executable(test_nbd_${topic} test_${topic}.c)
  target_link_libraries(test_nbd_${topic} PRIVATE nbd_peer nbd_on_fake)
  add_test(NAME test_nbd_${topic} COMMAND test_nbd_${topic})
endforeach()
