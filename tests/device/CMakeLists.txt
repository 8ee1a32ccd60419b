# The integration tests run this in the guest.
add_executable(act_on_device act_on_device.c)
target_link_libraries(act_on_device PRIVATE holdfast_programs)
