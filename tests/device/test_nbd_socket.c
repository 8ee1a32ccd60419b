/* The size of the kernel's end of the NBD socket. */
#include "base/util.h"
#include "device/nbd_socket.h"
#include "unit/unit.h"

START_TEST(the_buffer_takes_at_most_a_sixteenth_of_the_emergency_reserve)
{
    ck_assert_uint_eq(nbd_socket_buffer_size(67584), 4 * MIB);
    ck_assert_uint_eq(nbd_socket_buffer_size(UINT64_MAX), 4 * MIB);
    ck_assert_uint_eq(nbd_socket_buffer_size(16384), MIB);
    ck_assert_uint_eq(nbd_socket_buffer_size(4000), 0);
    ck_assert_uint_eq(nbd_socket_buffer_size(0), 0);
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, the_buffer_takes_at_most_a_sixteenth_of_the_emergency_reserve);
}
