file(GLOB SIM_SOURCES CONFIGURE_DEPENDS *.c)
list(FILTER SIM_SOURCES EXCLUDE REGEX "/simulate\\.c$")
add_library(sim STATIC ${SIM_SOURCES} ../unit/support/random.c)
target_include_directories(sim PUBLIC ..)
target_link_libraries(sim PUBLIC holdfast_core)

add_executable(simulate simulate.c)
target_link_libraries(simulate PRIVATE sim)
add_test(NAME simulation_first_half COMMAND simulate --first 1 --seeds 10000 --thorough)
add_test(NAME simulation_second_half COMMAND simulate --first 10001 --seeds 10000 --thorough)
set_short_quarantine(simulation_first_half simulation_second_half)

# Each directed/test_NAME.c is a program.
add_library(sim_script STATIC directed/script.c)
target_link_libraries(sim_script PUBLIC sim unit_main)
file(GLOB DIRECTED_TESTS CONFIGURE_DEPENDS directed/test_*.c)
foreach(source ${DIRECTED_TESTS})
  get_filename_component(name ${source} NAME_WE)
  add_executable(sim_${name} ${source})
  target_link_libraries(sim_${name} PRIVATE sim_script)
  add_test(NAME sim_${name} COMMAND sim_${name})
endforeach()

# The simulation must fail when the core is broken on purpose. The broken copy of one file is linked
# ahead of the library, and so takes the place of the real one.
function(add_mutant name file verdict)
  set(source ${PROJECT_SOURCE_DIR}/initiator/session/${file})
  add_custom_command(
    OUTPUT mutant_${name}.c
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/mutate ${name} ${source} mutant_${name}.c
    DEPENDS mutate ${source})
  add_executable(mutant_${name} simulate.c mutant_${name}.c)
  set_source_files_properties(mutant_${name}.c PROPERTIES COMPILE_OPTIONS -w)
  target_link_libraries(mutant_${name} PRIVATE sim)
  add_test(NAME mutant_${name} COMMAND mutant_${name} --seeds 2000 --failures 10)
  set_tests_properties(mutant_${name} PROPERTIES PASS_REGULAR_EXPRESSION "seed [0-9]+: ${verdict}")
endfunction()

add_mutant(hole_tracking sequence.c "(11.7.2: a DataACK .* before its holes|7.9: .* has holes)")
add_mutant(data_ack_delay snack.c "11.7.2: a DataACK for job [0-9]+ before its holes are filled")
add_mutant(exp_stat_sn_hold_back status.c "7.9: ExpStatSN passes job [0-9]+, which has holes")
add_mutant(lowest_stage recovery.c "stage: the session was given up")
add_mutant(proof_of_death command.c "stale: ")
