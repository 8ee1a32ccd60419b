# The build with AddressSanitizer and UndefinedBehaviorSanitizer.
include(CheckLinkerFlag)

add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer)
add_link_options(-fsanitize=address,undefined)

# The tests start thousands of processes. At a fixed address, a program has none of the sanitizers'
# tables to relocate. gcc's shared runtimes each have megabytes of data for the leak check to scan.
string(APPEND CMAKE_EXE_LINKER_FLAGS " -no-pie")
if(CMAKE_C_COMPILER_ID STREQUAL GNU)
  string(APPEND CMAKE_EXE_LINKER_FLAGS " -static-libasan -static-libubsan")
endif()

# It links these programs in less than half the time.
check_linker_flag(C -fuse-ld=gold HAVE_GOLD)
if(HAVE_GOLD)
  add_link_options(-fuse-ld=gold)
endif()
