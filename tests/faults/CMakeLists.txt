# Each WRAP line of failing_calls.c names a call that the linker is to divert.
add_library(failing_calls OBJECT failing_calls.c)
target_include_directories(failing_calls PUBLIC ..)
target_link_libraries(failing_calls PUBLIC holdfast_core)
target_compile_options(failing_calls PRIVATE -fno-sanitize=all)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS failing_calls.c)
file(STRINGS failing_calls.c wraps REGEX "^WRAP")
list(TRANSFORM wraps REPLACE "^[^,]+, ([A-Za-z0-9_]+),.*" "LINKER:--wrap=\\1")
target_link_options(failing_calls INTERFACE ${wraps})

add_executable(fail_each_call fail_each_call.c)
target_link_libraries(fail_each_call PRIVATE failing_calls)

add_executable(failing_holdfast failing_holdfast.c)
target_link_libraries(failing_holdfast PRIVATE failing_calls holdfast_programs)

add_executable(commit_fault commit_fault.c)

add_executable(lingering_holdfast lingering_holdfast.c)
target_link_libraries(lingering_holdfast PRIVATE holdfast_programs)
