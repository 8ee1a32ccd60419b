# The reservation jobs on a fake of block/admission.h. The fake defines those functions itself, so
# it stays out of unit/support/, where it would stand in for the real ones in every test.
add_library(reservation_fakes OBJECT fake_device.c fake_lun.c)
target_link_libraries(reservation_fakes PUBLIC holdfast_core unit_main)

foreach(topic requests settling upkeep races late_registers memory access paths history)
  add_executable(test_reservation_${topic} test_${topic}.c)
  target_link_libraries(test_reservation_${topic} PRIVATE reservation_fakes)
  add_test(NAME test_reservation_${topic} COMMAND test_reservation_${topic})
endforeach()
set_short_quarantine(test_reservation_races test_reservation_settling)
target_link_options(test_reservation_memory PRIVATE -Wl,--wrap=calloc)
