file(GLOB SIM_SOURCES CONFIGURE_DEPENDS *.c)
list(FILTER SIM_SOURCES EXCLUDE REGEX "/simulate\\.c$")
add_library(sim STATIC ${SIM_SOURCES} ../unit/support/random.c)
target_include_directories(sim PUBLIC ..)
target_link_libraries(sim PUBLIC holdfast_core)

add_executable(simulate simulate.c)
target_link_libraries(simulate PRIVATE sim)
