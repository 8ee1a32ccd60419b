# libholdfast as others link it: the objects of holdfast_core, with only the hf_ symbols visible.
set(SYMBOL_MAP ${CMAKE_CURRENT_LIST_DIR}/libholdfast.map)
add_library(holdfast_shared SHARED $<TARGET_OBJECTS:holdfast_core>)
target_link_libraries(holdfast_shared PRIVATE PkgConfig::HOLDFAST_DEPS Threads::Threads)
# nodelete: a host name lookup that was given up on may still be running in its thread.
target_link_options(holdfast_shared PRIVATE LINKER:--version-script=${SYMBOL_MAP} LINKER:-z,nodelete)
set_target_properties(holdfast_shared PROPERTIES
                      VERSION ${PROJECT_VERSION} SOVERSION 0 LINK_DEPENDS ${SYMBOL_MAP}
                      EXPORT_NAME holdfast)

# An archive has no version script, so its objects are joined into one, whose symbols can be local.
add_custom_command(
  OUTPUT libholdfast.o
  COMMAND ${CMAKE_LINKER} -r --whole-archive $<TARGET_FILE:holdfast_core> -o libholdfast.o
  COMMAND ${CMAKE_OBJCOPY} --wildcard --keep-global-symbol=hf_* libholdfast.o
  DEPENDS holdfast_core
  VERBATIM)
add_library(holdfast_static STATIC libholdfast.o)
target_link_libraries(holdfast_static INTERFACE ${HOLDFAST_DEPS_LIBRARIES} -pthread)

foreach(library holdfast_shared holdfast_static)
  set_target_properties(${library} PROPERTIES OUTPUT_NAME holdfast LINKER_LANGUAGE C)
  target_include_directories(${library} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
endforeach()

# The names that the installed package gives them.
add_library(holdfast::holdfast ALIAS holdfast_shared)
add_library(holdfast::holdfast_static ALIAS holdfast_static)
