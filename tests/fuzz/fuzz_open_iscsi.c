/* A node record of open-iscsi, as holdfast import reads and converts it. */
#include <sys/mman.h>
#include <unistd.h>

#include "config/iscsi_record.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char path[32];
    const int fd = memfd_create("record", 0);
    REQUIRE(write(fd, data, size) == (ssize_t)size);
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);

    AUTO_SETTINGS struct settings record = {0};
    AUTO_SETTINGS struct settings settings = {0};
    json_auto_t *losses = json_array();
    struct hf_error error;
    struct iscsi_address address;
    if (iscsi_record_read(path, &record, &error) != HF_OK ||
        iscsi_record_address(&record, &address, &error) != HF_OK ||
        settings_add(&settings, "url", address.url, &error) != HF_OK ||
        iscsi_record_convert(&record, &settings, losses, &error) != HF_OK)
        REQUIRE(is_printable(error.message));
    for (size_t i = 0; i < settings.count; i++)
        REQUIRE(setting_check(settings.items[i].name, settings.items[i].value, NULL) == HF_OK);
    close(fd);
    return 0;
}
