file(GLOB_RECURSE MODEL_SOURCES CONFIGURE_DEPENDS *.c)
add_library(cluster_objects OBJECT ${MODEL_SOURCES} ../unit/support/random.c)
target_include_directories(cluster_objects PRIVATE . ..)
target_link_libraries(cluster_objects PRIVATE holdfast_programs)

# The model keeps its names to itself, as an array and an initiator have many words in common.
add_custom_command(
  OUTPUT model.o
  COMMAND ${CMAKE_LINKER} -r $<TARGET_OBJECTS:cluster_objects> -o model.o
  COMMAND ${CMAKE_OBJCOPY} --wildcard -G main -G "__wrap_*" -G "__*san_default_options" model.o
  DEPENDS cluster_objects $<TARGET_OBJECTS:cluster_objects>
  COMMAND_EXPAND_LISTS VERBATIM)
add_library(cluster_model STATIC model.o)
set_target_properties(cluster_model PROPERTIES LINKER_LANGUAGE C)
target_link_libraries(cluster_model PUBLIC holdfast_programs)

# Each function __wrap_NAME of the model takes the place of NAME.
set(WRAPPERS engine/kernel.c hosts/agent.c hosts/stored_keys.c)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${WRAPPERS})
foreach(source ${WRAPPERS})
  file(STRINGS ${source} lines REGEX "^[a-z].*__wrap_")
  list(TRANSFORM lines REPLACE ".*__wrap_([A-Za-z0-9_]+).*" "LINKER:--wrap=\\1")
  target_link_options(cluster_model INTERFACE ${lines})
endforeach()

file(CONFIGURE OUTPUT nothing.c CONTENT "")
add_executable(cluster nothing.c)
target_link_libraries(cluster PRIVATE cluster_model)

# Sanitizers make a seed several times dearer, so most seeds and the mutants run in a second build.
if(HOLDFAST_SANITIZE)
  add_test(NAME cluster_sanitized COMMAND cluster --first 20001 --seeds 500)
  add_test(NAME cluster_in_plain_build COMMAND ${CMAKE_CTEST_COMMAND}
           --build-and-test ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_BINARY_DIR}/plain
           --build-generator ${CMAKE_GENERATOR} --build-target cluster_programs --build-noclean
           --build-options -DHOLDFAST_TESTS=ON "-DCMAKE_C_FLAGS_RELWITHDEBINFO=-O2 -g1"
           --test-command ${CMAKE_CTEST_COMMAND} -R ^cluster_ --parallel 2 --output-on-failure)
  set_tests_properties(cluster_in_plain_build PROPERTIES PROCESSORS 2)
  return()
endif()

add_custom_target(cluster_programs DEPENDS cluster)
add_test(NAME cluster_first_half COMMAND cluster --first 1 --seeds 10000 --thorough)
add_test(NAME cluster_second_half COMMAND cluster --first 10001 --seeds 10000 --thorough)
add_test(NAME cluster_regressions COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/regressions $<TARGET_FILE:cluster>)

# The simulation must fail when the library is broken on purpose. The broken copy of one file is
# linked ahead of the library, and so takes the place of the real one.
function(add_cluster_mutant name file verdict)
  set(source ${PROJECT_SOURCE_DIR}/initiator/${file})
  add_custom_command(
    OUTPUT ${name}.c
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/mutate ${name} ${source} ${name}.c
    DEPENDS mutate ${source})
  set_source_files_properties(${name}.c PROPERTIES COMPILE_OPTIONS -w)
  set(program cluster_mutant_${name})
  add_executable(${program} ${name}.c)
  target_link_libraries(${program} PRIVATE cluster_model)
  add_dependencies(cluster_programs ${program})
  add_test(NAME ${program} COMMAND ${program} --seeds 5000 ${ARGN})
  set_tests_properties(${program} PROPERTIES PASS_REGULAR_EXPRESSION "seed [0-9]+: ${verdict}")
endfunction()

set(ALONE --without fencing)
add_cluster_mutant(trusts_tags path/reinstatement.c stale --targets tgt ${ALONE})
add_cluster_mutant(trusts_login path/proof.c stale --targets scst ${ALONE})
add_cluster_mutant(trusts_reset block/reset.c stale --targets spdk ${ALONE})
add_cluster_mutant(trusts_isid path/reinstatement.c stale --targets spdk ${ALONE})
add_cluster_mutant(never_checks block/guard_check.c stale ${ALONE})
add_cluster_mutant(repairs_zeroes block/guard.c repair ${ALONE})
add_cluster_mutant(shares_without_proof block/failover.c stale ${ALONE})
add_cluster_mutant(fails_on_sick_path block/outcome.c error ${ALONE})
add_cluster_mutant(keeps_sick_path block/choice.c "(wait|error)" ${ALONE})
add_cluster_mutant(unavailable_is_gone scsi/inquiry.c "(wait|error)" --targets lio,scst ${ALONE})
add_cluster_mutant(trusts_cache block/cache.c flush ${ALONE})
add_cluster_mutant(resends_after_fence block/admission.c fence --targets scst)
add_cluster_mutant(trusts_lio_abort fence/running_writes.c fence --targets lio --seeds 20000)
add_cluster_mutant(trusts_absent_key fence/evidence.c fence --targets lio)
