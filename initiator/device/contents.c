/* Asks libblkid for a disk's partitions and file system. */
#include "device/contents.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include <blkid.h>

enum {
    BLKID_SECTOR_SIZE = 512,
    PROBE_AMBIGUOUS = -2,
    NUMBERS_SIZE = 128,
};

#define AUTO_PROBE CLEANUP(free_probe)

static void free_probe(blkid_probe *probe)
{
    blkid_free_probe(*probe);
}

/* "1, 2, 5"; empty when there are none. */
static void list_partitions(blkid_probe probe, char numbers[NUMBERS_SIZE])
{
    blkid_partlist list = blkid_probe_get_partitions(probe);
    int count = list ? blkid_partlist_numof_partitions(list) : 0;
    size_t length = 0;
    numbers[0] = '\0';
    for (int i = 0; i < count && length < NUMBERS_SIZE; i++) {
        int number = blkid_partition_get_partno(blkid_partlist_get_partition(list, i));
        length += (size_t)snprintf(numbers + length, NUMBERS_SIZE - length, "%s%d", i ? ", " : "",
                                   number);
    }
}

enum hf_status contents_partition(const char *path, const char *name, uint32_t block_size,
                                  uint32_t number, struct byte_range *range, struct hf_error *error)
{
    AUTO_PROBE blkid_probe probe = blkid_new_probe_from_filename(path);
    if (!probe)
        return error_from_errno(error, errno, "cannot read %s", name);
    blkid_probe_set_sectorsize(probe, block_size);

    blkid_partlist list = blkid_probe_get_partitions(probe);
    blkid_partition partition =
        list ? blkid_partlist_get_partition_by_partno(list, (int)number) : NULL;
    if (partition) {
        range->offset = (uint64_t)blkid_partition_get_start(partition) * BLKID_SECTOR_SIZE;
        range->length = (uint64_t)blkid_partition_get_size(partition) * BLKID_SECTOR_SIZE;
        return HF_OK;
    }
    char numbers[NUMBERS_SIZE];
    list_partitions(probe, numbers);
    return error_set(error, HF_ERR_NOT_FOUND, "%s has no partition %" PRIu32 "; it has %s", name,
                     number, numbers[0] ? numbers : "none");
}

static const char *probed(blkid_probe probe, const char *tag)
{
    const char *value;
    return blkid_probe_lookup_value(probe, tag, &value, NULL) == 0 ? value : "";
}

static enum hf_status explain_absence(blkid_probe probe, const char *name, struct hf_error *error)
{
    if (*probed(probe, "TYPE"))
        return error_set(error, HF_ERR_USAGE,
                         "%s holds %s, which is not a file system; \"holdfast attach\" gives its "
                         "block device",
                         name, probed(probe, "TYPE"));
    char numbers[NUMBERS_SIZE];
    list_partitions(probe, numbers);
    if (numbers[0])
        return error_set(error, HF_ERR_USAGE,
                         "%s is partitioned; choose one of %s with --partition", name, numbers);
    return error_set(error, HF_ERR_NOT_FOUND, "%s is blank, or has no known file system", name);
}

enum hf_status contents_file_system(const char *path, const char *name,
                                    char type[FILE_SYSTEM_NAME_SIZE], struct hf_error *error)
{
    AUTO_PROBE blkid_probe probe = blkid_new_probe_from_filename(path);
    if (!probe)
        return error_from_errno(error, errno, "cannot read %s", name);
    blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE);

    int result = blkid_do_safeprobe(probe);
    if (result == PROBE_AMBIGUOUS)
        return error_set(error, HF_ERR_USAGE,
                         "%s has the marks of several file systems; name the right one with -t",
                         name);
    if (result < 0)
        return error_set(error, HF_ERR_IO, "cannot read %s; \"holdfast status\" may say why", name);
    if (strcmp(probed(probe, "USAGE"), "filesystem") != 0)
        return explain_absence(probe, name, error);
    snprintf(type, FILE_SYSTEM_NAME_SIZE, "%s", probed(probe, "TYPE"));
    return HF_OK;
}
