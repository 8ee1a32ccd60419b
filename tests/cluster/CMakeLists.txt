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
set(WRAPPERS ${CMAKE_CURRENT_SOURCE_DIR}/engine/kernel.c)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${WRAPPERS})
foreach(source ${WRAPPERS})
  file(STRINGS ${source} lines REGEX "^[a-z].*__wrap_")
  list(TRANSFORM lines REPLACE ".*__wrap_([A-Za-z0-9_]+).*" "LINKER:--wrap=\\1")
  target_link_options(cluster_model INTERFACE ${lines})
endforeach()

file(CONFIGURE OUTPUT nothing.c CONTENT "")
add_executable(cluster nothing.c)
target_link_libraries(cluster PRIVATE cluster_model)

# The library does not yet stand up to the traits that are left out.
add_test(NAME cluster COMMAND cluster --seeds 2000 --without
         no-reset,pauses,tag-change,gateways,duplicate-isid,slow-storage,portal-groups,restarts,sick-paths,power-loss)
