# scripts/bench builds these. They are no tests, so nothing else needs them.
add_executable(own_loop EXCLUDE_FROM_ALL own_loop.c)
target_link_libraries(own_loop PRIVATE holdfast_core)

add_library(count_copies MODULE EXCLUDE_FROM_ALL count_copies.c)
target_compile_options(count_copies PRIVATE -fno-builtin -U_FORTIFY_SOURCE)
target_link_libraries(count_copies PRIVATE ${CMAKE_DL_LIBS})
