# libFuzzer needs clang, and the library built for it, so `run` makes a build folder of its own.
add_test(NAME fuzz COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/run ${PROJECT_BINARY_DIR})
if(NOT CMAKE_C_COMPILER_ID STREQUAL Clang)
  return()
endif()

add_custom_target(fuzzers)
# The sources are named from the top, since building all of the programs would take too long.
function(add_fuzzer name)
  list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
  file(GLOB sources CONFIGURE_DEPENDS fuzz_${name}.c ${ARGN})
  add_executable(fuzz_${name} EXCLUDE_FROM_ALL ${sources})
  target_include_directories(fuzz_${name} PRIVATE ${PROJECT_SOURCE_DIR}/tests)
  target_link_libraries(fuzz_${name} PRIVATE holdfast_core PkgConfig::HOST_DEPS)
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  add_dependencies(fuzzers fuzz_${name})
endfunction()

foreach(name login options reservation scsi send_targets text)
  add_fuzzer(${name})
endforeach()
add_fuzzer(configuration initiator/host/saved_format.c initiator/host/ini.c
           initiator/host/typed_file.c initiator/host/setting*.c initiator/host/secret.c)
add_fuzzer(control initiator/service/protocol.c)
add_fuzzer(nbd initiator/nbd/*.c tests/nbd/fake_target.c)
add_fuzzer(session tests/fuzz/session_peer.c)
