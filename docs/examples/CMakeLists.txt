# Builds the examples against an installed Holdfast:
#   cmake -S docs/examples -B build-examples && cmake --build build-examples
cmake_minimum_required(VERSION 3.18)
project(holdfast_examples LANGUAGES C)

find_package(holdfast 0.1 REQUIRED)

add_executable(read_disk read_disk.c)
target_link_libraries(read_disk PRIVATE holdfast::holdfast)

add_executable(reserve_and_fence reserve_and_fence.c)
target_link_libraries(reserve_and_fence PRIVATE holdfast::holdfast_static)
