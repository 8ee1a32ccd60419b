# slow_link.py runs this.
add_executable(delay_line delay_line.c)
target_link_libraries(delay_line PRIVATE holdfast_core)
