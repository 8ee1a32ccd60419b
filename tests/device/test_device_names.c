#include <string.h>

#include "device/backend_id.h"
#include "device/fuse_disk.h"
#include "device/sysfs.h"
#include "device/udev_properties.h"
#include "unit/unit.h"

static const struct destination destination = {
    .id = "0123456789ab",
    .portal = "[::1]:3260",
    .target_name = "iqn.2026-01.test:a/../b c",
};

START_TEST(a_backend_identifier_is_fit_for_file_names)
{
    char text[BACKEND_SIZE];
    backend_format(text, &destination, 257, "t10.A B/C");
    ck_assert_str_eq(text, "holdfast 1 0123456789ab 257 t10.A\\x20B\\x2fC "
                           "ip-::1:3260-iscsi-iqn.2026-01.test:a\\x2f..\\x2fb\\x20c-lun-257");
}

static const char *const wwids[] = {"naa.6001405", "", "t10.IET   \\x00 \u00e9%$"};

START_TEST(a_later_process_reads_the_same_disk)
{
    char text[BACKEND_SIZE];
    struct backend backend;
    backend_format(text, &destination, UINT64_MAX, wwids[_i]);
    ck_assert(backend_parse(text, &backend));
    ck_assert_str_eq(backend.login_id, destination.id);
    ck_assert_uint_eq(backend.lun, UINT64_MAX);
    ck_assert_str_eq(backend.wwid, wwids[_i]);
}

static const char *const foreign[] = {
    "",
    "rbd/image",
    "holdfast 2 0123456789ab 1 naa.1 path",
    "holdfast 1 0123456789ab",
    "holdfast 1 0123456789abc 1 naa.1 path",
    "holdfast 1 0123456789ab x naa.1 path",
    "holdfast 1 0123456789ab 1 naa.1\\x",
};

START_TEST(devices_of_other_programs_are_left_alone)
{
    struct backend backend;
    ck_assert(!backend_parse(foreign[_i], &backend));
}

START_TEST(a_loop_device_is_known_by_its_file)
{
    char id[LOGIN_ID_SIZE];
    uint64_t lun;
    ck_assert(fuse_disk_parse("/run/holdfast/0123456789ab.lun257.fuse/disk", id, &lun));
    ck_assert_str_eq(id, "0123456789ab");
    ck_assert_uint_eq(lun, 257);
    ck_assert(!fuse_disk_parse("/srv/disk", id, &lun));
    ck_assert(!fuse_disk_parse("/srv/0123456789ab.lun1.fuse/other", id, &lun));
}

START_TEST(partitions_belong_to_their_own_disk)
{
    ck_assert(device_is_on("/dev/nbd1", "/dev/nbd1"));
    ck_assert(device_is_on("/dev/nbd1p2", "/dev/nbd1"));
    ck_assert(!device_is_on("/dev/nbd10", "/dev/nbd1"));
}

static const struct {
    const char *wwid, *serial, *expected;
} disks[] = {
    {"naa.6001405abcdef0123456789abcdef012", "s",
     " ID_SERIAL=36001405abcdef0123456789abcdef012 ID_SERIAL_SHORT=6001405abcdef0123456789abcdef012"
     " ID_WWN=0x6001405abcdef012 ID_WWN_VENDOR_EXTENSION=0x3456789abcdef012"
     " ID_WWN_WITH_EXTENSION=0x6001405abcdef0123456789abcdef012 ID_VENDOR=IET"
     " ID_VENDOR_ENC=IET\\x20\\x20\\x20\\x20\\x20 ID_MODEL=A_DISK "},
    {"naa.5000c50012345678", "",
     " ID_WWN=0x5000c50012345678 ID_WWN_WITH_EXTENSION=0x5000c50012345678 "},
    {"eui.0011223344556677", "",
     " ID_SERIAL=20011223344556677 ID_SERIAL_SHORT=0011223344556677 ID_VENDOR="},
    {"t10.IET     ../'$x\n", "", " ID_SERIAL=1IET_..___x_ "},
    {"", "beaf 11", " ID_SERIAL=SIET_A_DISK_beaf_11 ID_SERIAL_SHORT=beaf_11 "},
};

START_TEST(udev_properties_are_those_of_scsi_id)
{
    const struct hf_lun_info disk = {.wwid = disks[_i].wwid,
                                     .serial = disks[_i].serial,
                                     .vendor = "IET",
                                     .model = "A  DISK",
                                     .revision = "1"};
    char text[BACKEND_SIZE] = "";
    udev_properties_append(text, sizeof(text), &disk);
    ck_assert_msg(strstr(text, disks[_i].expected), "%s", text);
}

START_TEST(a_property_that_does_not_fit_is_left_out_whole)
{
    const struct hf_lun_info disk = {
        .wwid = disks[0].wwid, .serial = "", .vendor = "", .model = "", .revision = ""};
    char text[32] = "x";
    udev_properties_append(text, sizeof(text), &disk);
    ck_assert_str_eq(text, "x ID_WWN=0x6001405abcdef012");
}

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_backend_identifier_is_fit_for_file_names);
    tcase_add_loop_test(tests, a_later_process_reads_the_same_disk, 0, ARRAY_SIZE(wwids));
    tcase_add_loop_test(tests, devices_of_other_programs_are_left_alone, 0, ARRAY_SIZE(foreign));
    tcase_add_loop_test(tests, udev_properties_are_those_of_scsi_id, 0, ARRAY_SIZE(disks));
    tcase_add_test(tests, a_property_that_does_not_fit_is_left_out_whole);
    tcase_add_test(tests, a_loop_device_is_known_by_its_file);
    tcase_add_test(tests, partitions_belong_to_their_own_disk);
}
